package main

import "golang.org/x/sys/unix"

// lockMemory locks pages as they are used. The limit counts every address that has been
// reserved, and would fail the runtime's next request after -u. So unless the limit can be
// lifted, only what is mapped by now is locked, which takes CAP_IPC_LOCK and covers the items.
func lockMemory() error {
	flags := unix.MCL_CURRENT | unix.MCL_ONFAULT
	if unix.Setrlimit(unix.RLIMIT_MEMLOCK, &unix.Rlimit{Cur: unix.RLIM_INFINITY, Max: unix.RLIM_INFINITY}) == nil {
		flags |= unix.MCL_FUTURE
	}
	return unix.Mlockall(flags)
}
