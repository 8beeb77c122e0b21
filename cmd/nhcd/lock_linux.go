package main

import "golang.org/x/sys/unix"

// lockMemory locks pages as they are used. The limit counts every address that has been
// reserved, and would fail the runtime's next request after -u, so there must be none.
func lockMemory() error {
	if err := unix.Setrlimit(unix.RLIMIT_MEMLOCK, &unix.Rlimit{Cur: unix.RLIM_INFINITY, Max: unix.RLIM_INFINITY}); err != nil {
		return err
	}
	return unix.Mlockall(unix.MCL_CURRENT | unix.MCL_FUTURE | unix.MCL_ONFAULT)
}
