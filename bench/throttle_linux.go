package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// limits are what the kernel lets a device do in a second, in MB and in I/Os.
type limits struct{ read, write, reads, writes int }

// A throttle is loop devices that a cgroup limits. Nothing about them is emulated.
type throttle struct {
	lab     *lab
	group   string
	isV2    bool
	devices []*os.File
}

// withThrottle removes the cgroup and the devices when an experiment ends.
func withThrottle(experiment func(*throttle, *report) error) func(*lab, *report) error {
	return func(l *lab, r *report) error {
		const root = "/sys/fs/cgroup"
		if os.Geteuid() != 0 {
			return errors.New("this needs root, to make loop devices and a cgroup")
		}
		enabled, _ := os.ReadFile(root + "/cgroup.subtree_control") // version 1 has none
		t := &throttle{lab: l, group: root + "/blkio", isV2: strings.Contains(string(enabled), "io")}
		if t.isV2 {
			t.group = root
		}
		t.group = filepath.Join(t.group, fmt.Sprint("nhcd-bench-", os.Getpid()))
		if err := os.Mkdir(t.group, 0o700); err != nil {
			return fmt.Errorf("%w; mount the blkio controller, or enable io in %s/cgroup.subtree_control", err, root)
		}
		return errors.Join(experiment(t, r), t.stopAll(), os.Remove(t.group))
	}
}

func (t *throttle) stopAll() (err error) {
	t.lab.stopAll()
	for _, device := range t.devices {
		err = errors.Join(err, device.Close())
	}
	t.devices = nil
	return err
}

// drive returns the path and the size of a new device, as YAML.
func (t *throttle) drive(size int64, s limits) (string, error) {
	device, err := attachLoop(t.lab.folder, size)
	if err != nil {
		return "", err
	}
	t.devices = append(t.devices, device)
	var stat unix.Stat_t
	if err := unix.Fstat(int(device.Fd()), &stat); err != nil {
		return "", err
	}
	number := fmt.Sprint(unix.Major(stat.Rdev), ":", unix.Minor(stat.Rdev))
	for _, limit := range []struct {
		v1, v2 string
		value  int
	}{{"read_bps", "rbps", s.read * 1e6}, {"write_bps", "wbps", s.write * 1e6}, {"read_iops", "riops", s.reads}, {"write_iops", "wiops", s.writes}} {
		if t.isV2 {
			err = errors.Join(err, t.write("io.max", fmt.Sprint(number, " ", limit.v2, "=", limit.value)))
		} else {
			err = errors.Join(err, t.write("blkio.throttle."+limit.v1+"_device", fmt.Sprint(number, " ", limit.value)))
		}
	}
	return fmt.Sprintf("path: %s, size: %d", device.Name(), size), err
}

// start runs servers, which are throttled once they have been filled.
func (t *throttle) start(setups ...setup) ([]*subject, error) {
	subjects, err := t.lab.start(setups...)
	for i := 0; i < len(subjects) && err == nil; i++ {
		err = t.write("cgroup.procs", fmt.Sprint(subjects[i].PID()))
	}
	return subjects, err
}

func (t *throttle) write(name, text string) error {
	return os.WriteFile(filepath.Join(t.group, name), []byte(text), 0o600)
}

// attachLoop returns a loop device on a new file. The kernel detaches it, and frees the
// file, when its last user closes it.
func attachLoop(folder string, size int64) (*os.File, error) {
	backing, err := os.CreateTemp(folder, "loop")
	if err != nil {
		return nil, err
	}
	defer backing.Close()
	if err := errors.Join(backing.Truncate(size), os.Remove(backing.Name())); err != nil {
		return nil, err
	}
	control, err := os.Open("/dev/loop-control")
	if err != nil {
		return nil, err
	}
	defer control.Close()
	n, err := unix.IoctlRetInt(int(control.Fd()), unix.LOOP_CTL_GET_FREE)
	if err != nil {
		return nil, fmt.Errorf("finding a free loop device: %w", err)
	}
	device, err := os.OpenFile(fmt.Sprint("/dev/loop", n), os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	config := unix.LoopConfig{Fd: uint32(backing.Fd()), Info: unix.LoopInfo64{Flags: unix.LO_FLAGS_AUTOCLEAR}}
	if err := unix.IoctlLoopConfigure(int(device.Fd()), &config); err != nil {
		return nil, errors.Join(fmt.Errorf("attaching %s: %w", device.Name(), err), device.Close())
	}
	return device, nil
}
