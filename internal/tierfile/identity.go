package tierfile

import (
	"fmt"

	"github.com/cespare/xxhash/v2"
)

// An Identity tells a file from its copies, and its page cache from an earlier one.
type Identity struct {
	// File stays through a rename and a reboot. It is 0 for a device.
	File uint64
	// Mount changes when the file system is mounted anew, or the device attached anew, either
	// of which may have lost what was not yet written back.
	Mount uint64
}

// digest never returns 0.
func digest(facts ...any) uint64 { return xxhash.Sum64String(fmt.Sprintln(facts...)) | 1 }
