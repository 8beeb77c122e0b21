package tierfile

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

func identify(file *os.File, isDevice bool) Identity {
	var (
		fd    = int(file.Fd())
		stat  unix.Stat_t
		extra unix.Statx_t
	)
	_ = unix.Fstat(fd, &stat) // it has just worked
	if isDevice {
		attachment, _ := unix.IoctlGetInt(fd, unix.BLKGETDISKSEQ) // 0 before Linux 5.15
		return Identity{Mount: digest(stat.Rdev, attachment)}
	}
	// What the kernel or the file system does not know stays 0.
	_ = unix.Statx(fd, "", unix.AT_EMPTY_PATH, unix.STATX_BTIME|unix.STATX_MNT_ID_UNIQUE, &extra)
	const getGeneration = 0x80087601 // FS_IOC_GETVERSION
	generation, _ := unix.IoctlGetInt(fd, getGeneration)
	return Identity{File: digest(stat.Ino, generation, extra.Btime.Sec, extra.Btime.Nsec), Mount: mountOf(fd, stat.Dev, extra.Mnt_id)}
}

// mountOf prefers the folder that sysfs has for a mounted file system, whose inode number is
// new each time. The mount's own id is the last resort, as each container and each start of
// a hardened service has another for the same page cache.
func mountOf(fd int, device, mountID uint64) uint64 {
	var volume unix.Statfs_t
	_ = unix.Fstatfs(fd, &volume) // then the type is unknown
	number := fmt.Sprint(unix.Major(device), ":", unix.Minor(device))
	var pattern string
	switch {
	case volume.Type == unix.TMPFS_MAGIC || volume.Type == unix.RAMFS_MAGIC:
		return 0 // the page cache is all that there is
	case volume.Type == unix.BTRFS_SUPER_MAGIC:
		pattern = "/sys/fs/btrfs/*-*" // it may have several devices, and does not say which
	case unix.Major(device) == 0:
		pattern = "/sys/class/bdi/" + number // NFS and FUSE
	default:
		if name := blockDeviceName(number); name != "" {
			pattern = "/sys/fs/*/" + name
		}
	}
	var inodes []uint64
	folders, _ := filepath.Glob(pattern) // fails only for a bad pattern
	for _, folder := range folders {
		var stat unix.Stat_t
		if unix.Stat(folder, &stat) == nil {
			inodes = append(inodes, stat.Ino)
		}
	}
	if len(inodes) == 0 {
		return digest(device, mountID)
	}
	return digest(inodes)
}

// blockDeviceName does without /sys/dev/block, which some container runtimes hide.
func blockDeviceName(number string) string {
	files, _ := filepath.Glob("/sys/class/block/*/dev") // fails only for a bad pattern
	for _, file := range files {
		if text, _ := os.ReadFile(file); strings.TrimSpace(string(text)) == number {
			return filepath.Base(filepath.Dir(file))
		}
	}
	return ""
}
