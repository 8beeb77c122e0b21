package main

import "golang.org/x/sys/unix"

// lockMemory locks pages as they are used: far more addresses are reserved than ever will be.
func lockMemory() error { return unix.Mlockall(unix.MCL_CURRENT | unix.MCL_FUTURE | unix.MCL_ONFAULT) }
