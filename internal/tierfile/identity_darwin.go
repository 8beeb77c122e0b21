package tierfile

import (
	"os"

	"golang.org/x/sys/unix"
)

func identify(file *os.File, isDevice bool) Identity {
	var stat unix.Stat_t
	_ = unix.Fstat(int(file.Fd()), &stat) // it has just worked
	if isDevice {
		return Identity{Mount: digest(stat.Rdev)}
	}
	return Identity{File: digest(stat.Ino, stat.Btim.Sec, stat.Btim.Nsec), Mount: digest(stat.Dev)}
}
