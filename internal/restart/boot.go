package restart

import (
	"crypto/sha256"
	"time"

	"golang.org/x/sys/unix"
)

// A BootID changes whenever the machine starts. The zero value is unknown.
type BootID = [16]byte

// CurrentBoot returns this machine's.
func CurrentBoot() BootID {
	text, err := readBootID()
	if err != nil || text == "" {
		return BootID{}
	}
	digest := sha256.Sum256([]byte(text))
	return BootID(digest[:16])
}

// Uptime returns for how long the machine has been up, asleep or not. Setting the clock does
// not change it.
func Uptime() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(uptimeClock, &now) // every supported system has the clock
	return time.Duration(now.Nano())
}
