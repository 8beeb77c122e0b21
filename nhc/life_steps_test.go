package nhc

import (
	"fmt"
	"slices"
	"time"

	"nhcd/internal/tierfile"
)

var stepKinds = []struct {
	do     func(*life)
	weight int
	always bool // is in every life
}{
	{(*life).commands, 10, true}, {(*life).checkAll, 3, true}, {(*life).down, 5, true},
	{(*life).pause, 3, false}, {(*life).flushAll, 3, false}, {(*life).resize, 1, false},
	{(*life).killSoon, 5, false}, {(*life).cutPower, 2, false}, {(*life).remount, 2, false},
	{(*life).failedStarts, 2, false}, {(*life).slowStart, 3, false}, {(*life).reconfigure, 3, false},
	{(*life).stepClock, 2, false}, {(*life).copyFile, 3, false}, {(*life).rollBack, 3, false}, {(*life).switchFile, 3, false},
	{(*life).passingFault, 3, false}, {(*life).lastingFault, 3, false}, {(*life).startOverBadPages, 3, false}, {(*life).stall, 1, false},
	{(*life).flushAcrossRestart, 2, false}, {(*life).slowRecovery, 5, false},
}

func (l *life) commands() {
	l.up()
	count := pick(l.random, 1, 20, len(l.model.keys), 2*len(l.model.keys))
	l.tell("%d commands", count)
	for i := 0; i < count && !l.disk.isDead(); i++ {
		started := time.Now()
		if n := l.random.IntN(len(l.model.keys)); l.random.IntN(5) == 0 {
			l.get(n)
		} else {
			l.change(n)
		}
		if took := time.Since(started); took > time.Minute {
			l.t.Fatalf("a command has taken %v", took)
		}
	}
}

func (l *life) pause() {
	pause := pick(l.random, 100*time.Millisecond, 1100*time.Millisecond, 5*time.Second)
	if l.rig == nil {
		pause = pick(l.random, pause, pause, 30*pause, 1000*pause)
	}
	l.tell("wait %v", pause)
	time.Sleep(pause)
}

func (l *life) flushAll() {
	l.up()
	delay := pick[uint32](l.random, 0, 2, 3, 10, 100)
	l.tell("flush_all %d", delay)
	l.flush(delay)
}

func (l *life) resize() {
	l.up()
	size := pick[int64](l.random, 1, 2, 4)
	l.tell("cache_memlimit %d", size)
	l.ResizeDRAM(size << 20)
	l.model.mayLose()
}

// killSoon strikes in the middle of whatever comes next, be that a start or a stop.
func (l *life) killSoon() {
	ios := 1 + l.random.IntN(pick(l.random, 10, 200, 1000))
	l.tell("kill in %d I/Os", ios)
	l.disk.locked(func() { l.disk.untilKill = ios })
}

func (l *life) cutPower() {
	if l.rig != nil && l.random.IntN(3) > 0 {
		l.tell("cut the power")
		l.kill()
		for _, name := range l.layout.names() {
			l.losePages(name)
		}
	}
	l.down()
	l.tell("reboot")
	l.site.boot[0]++
	l.bootedAt = time.Now()
	time.Sleep(time.Second)
}

var everyStep = []tierfile.Step{tierfile.Reading, tierfile.Writing, tierfile.Syncing, tierfile.Stamping}

func (l *life) anyTier() lowerTier { return pick(l.random, l.layout.tiers...) }

// remount has a file system die under the server, which cannot tell at first.
func (l *life) remount() {
	l.up()
	name := l.anyTier().name
	l.tell("shut down the file system of %s", name)
	l.disk.harm(func() { l.disk.broken[name] = everyStep })
	l.model.mayLose()
	l.commands()
	l.down()
	l.tell("mount it again")
	l.erasing.Delete(name)
	l.losePages(name)
	l.disk.heal()
	l.disk.locked(func() { l.disk.mounts[name]++ })
}

// failedStarts get as far as opening the tiers, as when the port turns out to be taken.
func (l *life) failedStarts() {
	l.down()
	count := pick(l.random, 1, 3, 10)
	l.tell("%d starts a second apart that fail late", count)
	for range count {
		if time.Sleep(time.Second); l.open() != nil {
			for _, name := range l.stop() {
				l.erasing.Store(name, true)
			}
		}
	}
}

// slowStart has less DRAM to load into, and devices that take their time.
func (l *life) slowStart() {
	l.down()
	l.layout.dram = 1
	l.model.mayLose()
	delay := pick(l.random, 0, 2*time.Second, 10*time.Second)
	l.tell("the next start takes %v to open each tier, which then refuses writes for a while", delay)
	l.site.opened = func(d *faultyDevice) {
		time.Sleep(delay)
		d.refuseWrites.Store(true)
		time.AfterFunc(1500*time.Millisecond, func() { d.refuseWrites.Store(false) })
	}
	l.up()
	l.site.opened = nil
	time.Sleep(1500 * time.Millisecond)
	l.checkAll()
}

// slowRecovery has the steps that follow meet a cache that is still loading.
func (l *life) slowRecovery() {
	l.down()
	l.tell("the next recovery is slow")
	l.site.slowly()
	l.up()
	l.site.opened = nil
	l.commands()
}

// flushAcrossRestart has a delayed flush come due near a start that has much to load. Steps
// that are drawn one by one seldom come so close.
func (l *life) flushAcrossRestart() {
	l.down()
	l.layout.dram = 4
	l.commands()
	l.up()
	delay := pick[uint32](l.random, 1, 2, 3)
	l.tell("flush_all %d", delay)
	l.flush(delay)
	l.slowStart()
}

func (l *life) drawTiers() {
	names := slices.DeleteFunc(slices.Clone(l.files), func(name string) bool { return name == "memory" })
	l.layout.tiers = nil
	for _, i := range l.random.Perm(len(names))[:pick(l.random, 1, 1, 2, 2, 3)] {
		l.layout.tiers = append(l.layout.tiers, lowerTier{pick(l.random, "pmem", "flash"), names[i], pick(l.random, 1, 2, 4), len(l.layout.tiers) > 0 && l.random.IntN(2) == 0})
	}
}

func (l *life) reconfigure() {
	l.down()
	y := &l.layout
	switch y.cold = l.random.IntN(8) == 0; l.random.IntN(5) {
	case 0:
		y.dram = pick(l.random, 1, 2, 4)
	case 1:
		y.writePolicy = pick(l.random, "write-back", "write-through", "write-around")
	case 2:
		y.memoryFile = !y.memoryFile
	case 3:
		y.tiers[l.random.IntN(len(y.tiers))].size = pick(l.random, 1, 2, 4)
	default:
		l.drawTiers()
	}
	l.model.mayLose()
}

func (l *life) stepClock() {
	l.down()
	step := pick(l.random, -24*time.Hour, -time.Hour, -20*time.Second, -3*time.Second, 5*time.Second, time.Hour)
	l.tell("move the clock by %v", step)
	l.clockOffset += step
	l.model.mayLose()
}

// A backup is what a file once held.
type backup struct {
	name     string
	contents []byte
	// Written back over the same file after a crash, a copy from the middle of that very run
	// cannot be told from what the crash has left.
	ofLatestRun bool
}

// copyFile keeps a backup, and a copy under another name.
func (l *life) copyFile() {
	if l.random.IntN(4) > 0 {
		l.down()
	}
	name, copyName := pick(l.random, l.layout.names()...), fmt.Sprint("copy", len(l.files))
	contents := l.contents(name)
	if contents == nil {
		return
	}
	l.tell("copy %s to %s", name, copyName)
	l.backups = append(l.backups, backup{name, contents, l.rig != nil})
	l.write(copyName, contents)
	if l.files = append(l.files, copyName); l.rig == nil && l.lastRun[name] {
		l.lastRun[copyName] = true
	}
}

// switchFile gives a tier the newest copy, or any other file.
func (l *life) switchFile() {
	l.down()
	name := pick(l.random, l.files[len(l.files)-1], pick(l.random, l.files...))
	if name != "memory" && !slices.Contains(l.layout.names(), name) {
		l.layout.tiers[l.random.IntN(len(l.layout.tiers))].name = name
		l.model.mayLose()
	}
}

func (l *life) rollBack() {
	if l.down(); len(l.backups) == 0 {
		return
	}
	b := pick(l.random, l.backups...)
	inPlace := l.random.IntN(2) == 0 && !b.ofLatestRun
	l.disk.locked(func() { inPlace = inPlace && !l.disk.unstamped })
	l.tell("put an older %s back, in place: %v", b.name, inPlace)
	if !inPlace {
		l.erase(b.name)
	}
	l.write(b.name, b.contents)
	delete(l.lastRun, b.name)
	l.model.mayLose()
}
