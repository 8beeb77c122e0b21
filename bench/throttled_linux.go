package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"nhcd/bench/internal/load"
)

// throttled has nothing emulated. Each server gets two loop devices of its own, and a
// cgroup that limits their reads.
func throttled(l *lab, r *report) (err error) {
	const keys, valueSize, deviceSize = 20_000, 4000, 256 << 20
	if os.Geteuid() != 0 {
		return errors.New("throttled: needs root, to make loop devices and a cgroup")
	}
	group, err := makeIOGroup()
	if err != nil {
		return fmt.Errorf("throttled: %w", err)
	}
	var devices []*os.File
	defer func() {
		l.stopAll()
		err = errors.Join(err, os.Remove(group.path))
		for _, device := range devices {
			err = errors.Join(err, device.Close())
		}
	}()

	var setups []setup
	for _, name := range schedulers {
		yaml := nhcBlock(name) + "tiers:\n- {kind: dram, size: 4MiB}\n"
		for t, reads := range []int{10_000, 8000} {
			device, err := attachLoop(l.folder, deviceSize)
			if err == nil {
				devices = append(devices, device)
				err = group.limit(device, reads)
			}
			if err != nil {
				return fmt.Errorf("throttled: %w", err)
			}
			yaml += fmt.Sprintf("- {name: %s, kind: flash, size: %d, path: %s}\n", []string{"upper", "lower"}[t], deviceSize, device.Name())
		}
		setups = append(setups, setup{name: name, yaml: yaml, keys: keys, valueSize: valueSize, fill: keys})
	}
	subjects, err := l.start(setups...)
	for i := 0; i < len(subjects) && err == nil; i++ {
		err = group.write("cgroup.procs", fmt.Sprint(subjects[i].PID()))
	}
	if err != nil {
		return err
	}

	r.add("clients\tscheduler\treads/s\tagainst off\tfrom upper\tfrom lower")
	for _, clients := range []int{16, 128} {
		all, err := l.compare(fmt.Sprint(clients, " clients"), subjects, func(_ *subject, seed uint64) load.Options {
			return load.Options{Workload: load.Uniform(seed, keys, 0), Connections: clients, WarmUp: l.warmUp + time.Second, Duration: 2 * l.duration}
		})
		if err != nil {
			return err
		}
		for i, s := range subjects {
			m := all[i].typical()
			r.add("%d\t%s\t%.0f\t%.2f\t%.0f\t%.0f", clients, s.name, m.Rate(), m.Rate()/all[0].rate(),
				m.rise("tier_upper_reads")/m.Elapsed.Seconds(), m.rise("tier_lower_reads")/m.Elapsed.Seconds())
		}
	}
	return nil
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

// An ioGroup is a cgroup of either version that can limit reads.
type ioGroup struct{ path, limitFile, limitFormat string }

func makeIOGroup() (*ioGroup, error) {
	const root = "/sys/fs/cgroup"
	g := &ioGroup{root + "/blkio", "blkio.throttle.read_iops_device", "%d:%d %d"}
	if enabled, _ := os.ReadFile(root + "/cgroup.subtree_control"); strings.Contains(string(enabled), "io") {
		g = &ioGroup{root, "io.max", "%d:%d riops=%d"}
	}
	g.path = filepath.Join(g.path, fmt.Sprint("nhcd-bench-", os.Getpid()))
	if err := os.Mkdir(g.path, 0o700); err != nil {
		return nil, fmt.Errorf("%w; mount the blkio controller, or enable io in %s/cgroup.subtree_control", err, root)
	}
	return g, nil
}

func (g *ioGroup) limit(device *os.File, readsPerSecond int) error {
	var stat unix.Stat_t
	if err := unix.Fstat(int(device.Fd()), &stat); err != nil {
		return err
	}
	return g.write(g.limitFile, fmt.Sprintf(g.limitFormat, unix.Major(stat.Rdev), unix.Minor(stat.Rdev), readsPerSecond))
}

func (g *ioGroup) write(name, text string) error {
	return os.WriteFile(filepath.Join(g.path, name), []byte(text), 0o600)
}
