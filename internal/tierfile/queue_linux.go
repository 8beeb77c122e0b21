package tierfile

import (
	"fmt"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// QueueDepth returns how many I/Os the kernel queues for the file's device, or 0 if that is not known.
func (f *File) QueueDepth() int {
	var stat unix.Stat_t
	if f.File == nil || unix.Fstat(int(f.Fd()), &stat) != nil {
		return 0
	}
	device := stat.Dev
	if f.isDevice {
		device = stat.Rdev
	}
	name := blockDeviceName(fmt.Sprint(unix.Major(device), ":", unix.Minor(device)))
	for _, disk := range []string{"", "/.."} { // a partition has its disk's
		text, _ := os.ReadFile("/sys/class/block/" + name + disk + "/queue/nr_requests")
		if depth, err := strconv.Atoi(strings.TrimSpace(string(text))); err == nil && name != "" {
			return depth
		}
	}
	return 0
}
