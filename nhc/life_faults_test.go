package nhc

import (
	"maps"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"nhcd/internal/tierfile"
)

func (l *life) passingFault() {
	ios, kind := 1+l.random.IntN(pick(l.random, 10, 200)), pick(l.random, ioError, ioError, flippedBit, tornWrite)
	l.tell("fault %d in %d I/Os", kind, ios)
	l.disk.harm(func() { l.disk.untilFault, l.disk.passing = ios, kind })
	l.model.mayLose()
}

func (l *life) drawBadPages() badPages {
	t := l.anyTier()
	marks, from := 8192/float64(t.size<<20), l.random.Float64()*0.9
	span := pick(l.random, [2]float64{0, 1}, [2]float64{marks, marks}, [2]float64{from, from + 0.1}, [2]float64{from / 4, from/4 + 0.1})
	return badPages{t.name, span[0], span[1], pick(l.random, unix.PROT_NONE, unix.PROT_READ)}
}

// lastingFault breaks one thing while some commands run, and perhaps beyond a restart.
func (l *life) lastingFault() {
	l.up()
	l.model.mayLose()
	name, pages := pick(l.random, slices.Sorted(maps.Keys(l.devices))...), l.drawBadPages()
	device := l.devices[name]
	switch l.disk.harm(func() {}); l.random.IntN(6) {
	case 0:
		l.tell("reads of %s fail", name)
		device.failReads.Store(true)
	case 1:
		l.tell("writes to %s fail", name)
		device.failWrites.Store(true)
	case 2:
		l.tell("%s takes no write", name)
		device.refuseWrites.Store(true)
	case 3:
		steps := pick(l.random, everyStep, []tierfile.Step{pick(l.random, everyStep...)})
		l.tell("steps %v and pages %v fail", steps, pages)
		l.disk.harm(func() { l.disk.broken[pages.name], l.disk.pages = steps, append(l.disk.pages, pages) })
	default:
		l.tell("pages %v fault", pages)
		l.disk.harm(func() { l.disk.pages = append(l.disk.pages, pages) })
	}
	if l.commands(); l.random.IntN(3) == 0 {
		l.down()
	}
	if l.random.IntN(4) > 0 {
		l.tell("heal")
		l.disk.heal()
		device.heal()
	}
}

// startOverBadPages has pages fault for a part of a start.
func (l *life) startOverBadPages() {
	l.down()
	pages := l.drawBadPages()
	l.tell("pages %v fault while the next start reads the ledger", pages)
	l.model.mayLose()
	l.site.opened = func(*faultyDevice) { l.disk.harm(func() { l.disk.pages = []badPages{pages} }) }
	heal := sync.OnceFunc(l.disk.heal)
	l.site.fault = func() fault {
		heal()
		return l.disk.next()
	}
	l.up()
	l.site.opened, l.site.fault = nil, l.disk.next
	heal()
}

// stall has the devices answer no read for a while, which must lose nothing.
func (l *life) stall() {
	l.up()
	l.tell("reads stall")
	l.stallReads = true
	for range 10 {
		l.get(l.random.IntN(len(l.model.keys)))
		l.change(l.random.IntN(len(l.model.keys)))
	}
	l.tell("reads go on")
	l.answerReads()
	l.checkAll()
}
