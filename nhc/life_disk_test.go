package nhc

import (
	"os"
	"path/filepath"
	"sync"

	"golang.org/x/sys/unix"

	"nhcd/internal/testenv"
	"nhcd/internal/tierfile"
)

// A disk stands between a life's cache and its files. A kill is the failure of everything from
// one moment on, so it can come between any two I/Os, and in any goroutine.
type disk struct {
	mu       sync.Mutex
	mappings map[string][]byte // by the file's name
	mounts   map[string]uint64

	dead      bool
	untilKill int // I/Os, or 0

	untilFault int
	passing    fault
	broken     map[string][]tierfile.Step // what fails, until it heals
	pages      []badPages
	harmed     bool // since it last healed
	unstamped  bool // a stamp may be out of date
}

// badPages fault when they are touched.
type badPages struct {
	name       string
	from, to   float64 // shares of the file
	protection int
}

func (d *disk) locked(change func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	change()
}

func (d *disk) isDead() (dead bool) {
	d.locked(func() { dead = d.dead })
	return dead
}

func (d *disk) isHealthy() (healthy bool) {
	d.locked(func() { healthy = !d.dead && !d.harmed })
	return healthy
}

// next counts an I/O, and returns its fault.
func (d *disk) next() fault {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.untilKill--; d.untilKill == 0 {
		d.dead = true
		d.protect()
	}
	switch d.untilFault--; {
	case d.dead:
		return ioError
	case d.untilFault == 0:
		return d.passing
	default:
		return noFault
	}
}

func (d *disk) intercept(f *tierfile.File, step tierfile.Step) (err error) {
	if step == tierfile.Unmapping {
		d.locked(func() { delete(d.mappings, filepath.Base(f.Name())) })
		return nil
	}
	if d.next() != noFault {
		err = errInjected
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	name := ""
	if f.File != nil {
		name = filepath.Base(f.Name())
	}
	for _, broken := range d.broken[name] {
		if broken == step {
			err = errInjected
		}
	}
	if step == tierfile.Opening && f.Memory != nil {
		d.mappings[name] = f.Memory
		d.protect()
	}
	if step == tierfile.Opening {
		f.Identity.Mount += d.mounts[name]
	}
	d.unstamped = d.unstamped || step == tierfile.Stamping && err != nil && !d.dead
	return err
}

// protect brings the mappings in line with the faults.
func (d *disk) protect() {
	page := os.Getpagesize()
	for name, memory := range d.mappings {
		if d.dead {
			_ = unix.Mprotect(memory, unix.PROT_NONE) // fails only for memory that is not mapped
			continue
		}
		_ = unix.Mprotect(memory, unix.PROT_READ|unix.PROT_WRITE)
		for _, bad := range d.pages {
			if from := int(bad.from*float64(len(memory))) / page * page; bad.name == name {
				_ = unix.Mprotect(memory[from:min(len(memory), max(from+page, int(bad.to*float64(len(memory)))))], bad.protection)
			}
		}
	}
}

func (d *disk) kill() {
	d.locked(func() {
		d.dead = true
		d.protect()
	})
}

func (d *disk) harm(change func()) {
	d.locked(func() {
		change()
		d.harmed = true
		d.protect()
	})
}

// heal ends the faults. Only a new start counts as healthy, as a tier may still be out.
func (d *disk) heal() {
	d.locked(func() {
		d.untilFault, d.broken, d.pages = 0, map[string][]tierfile.Step{}, nil
		d.protect()
	})
}

func (d *disk) revive() {
	d.locked(func() {
		d.dead = false
		d.harmed = d.untilFault > 0 || len(d.broken)+len(d.pages) > 0
	})
}

func (l *life) path(name string) string { return filepath.Join(l.folder, name) }

// contents returns nil for a file that is not there.
func (l *life) contents(name string) []byte {
	contents, _ := os.ReadFile(l.path(name))
	return contents
}

func (l *life) write(name string, contents []byte) {
	testenv.Must(l.t, os.WriteFile(l.path(name), contents, 0o600))
}

func (l *life) erase(name string) {
	testenv.Must(l.t, os.RemoveAll(l.path(name)))
	delete(l.lastRun, name)
	l.model.mayLose()
}

// losePages puts some of a file's pages back to what they were at the last sync, but for its
// labels, which are synced whenever they are written.
func (l *life) losePages(name string) {
	const labels, page = 8192, 4096
	contents, synced, share := l.contents(name), l.synced[name], pick(l.random, 0.1, 0.5, 1)
	for at := labels; at+page <= min(len(contents), len(synced)); at += page {
		if l.random.Float64() < share {
			copy(contents[at:at+page], synced[at:])
		}
	}
	if contents != nil {
		l.write(name, contents)
	}
}
