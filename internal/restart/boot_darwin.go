package restart

import "golang.org/x/sys/unix"

const uptimeClock = unix.CLOCK_MONOTONIC

func readBootID() (string, error) { return unix.Sysctl("kern.bootsessionuuid") }
