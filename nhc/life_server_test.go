package nhc

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"nhcd/internal/clock"
	"nhcd/internal/restart"
	"nhcd/internal/testenv"
	"nhcd/internal/wait"
)

type life struct {
	*rig    // nil while the server is down
	t       testing.TB
	folder  string
	random  *rand.Rand
	outcome *outcome
	site    *site
	disk    disk
	model   model
	layout  layout

	runs        int // that have served clients
	clockOffset time.Duration
	bootedAt    time.Time
	// When clients were last served, by the true clock and by the cache's, and in which boot.
	servedAt, servedAtByCache time.Time
	servedBoot                restart.BootID

	files   []string
	lastRun map[string]bool   // the files that know of the last run
	synced  map[string][]byte // the files as the run began
	backups []backup
	erasing sync.Map // the files that the log has asked to have erased
}

// A layout is a configuration.
type layout struct {
	dram        int // MiB
	writePolicy string
	tiers       []lowerTier
	memoryFile  bool
	cold        bool
	maxDowntime time.Duration
	stopTimeout time.Duration
}

type lowerTier struct {
	kind, name string
	size       int  // MiB
	joins      bool // it is a further drive of the tier before
}

func (y *layout) names() (names []string) {
	for _, t := range y.tiers {
		names = append(names, t.name)
	}
	if y.memoryFile {
		names = append(names, "memory")
	}
	return names
}

func (y *layout) String() string {
	text := fmt.Sprintf("{max_item_size: 64KiB, nhc: {scheduler: fixed, load_admit: 0.7}, restart: %s, max_downtime: %v, stop_timeout: %v, tiers: [{kind: dram, size: %dMiB, write_policy: %s}",
		map[bool]string{false: "warm", true: "cold"}[y.cold], y.maxDowntime, y.stopTimeout, y.dram, y.writePolicy)
	for i, t := range y.tiers {
		if !t.joins {
			text += fmt.Sprintf(", {kind: %s, name: %s, drives: [", t.kind, t.name)
		}
		if text += fmt.Sprintf("{size: %dMiB, path: $DIR/%s}, ", t.size, t.name); i == len(y.tiers)-1 || !y.tiers[i+1].joins {
			text += "]}"
		}
	}
	return text + "]}"
}

var lives sync.Map // by folder

func newLife(t testing.TB, folder string, seed uint64, o *outcome) *life {
	l := &life{t: t, folder: folder, random: rand.New(rand.NewPCG(seed, 0)), outcome: o, bootedAt: time.Now(), files: []string{"a", "b", "c", "memory"}}
	l.disk.mappings, l.disk.mounts = map[string][]byte{}, map[string]uint64{}
	l.disk.heal()
	l.site = &site{t: t, folder: folder, fault: l.disk.next, machine: machine{
		boot: restart.BootID{1}, patience: 3 * time.Second, recoveryWait: 2 * time.Second, intercept: l.disk.intercept,
		uptime: func() time.Duration { return time.Since(l.bootedAt) },
	}}
	l.model.keys = make([][]possible, pick(l.random, 30, 300, 800))
	l.layout = layout{
		dram: pick(l.random, 1, 1, 4), writePolicy: "write-back", memoryFile: l.random.IntN(3) == 0,
		maxDowntime: pick(l.random, 0, 0, 3*time.Second, time.Minute), stopTimeout: pick(l.random, 0, 0, time.Millisecond),
	}
	l.drawTiers()
	lives.Store(folder, l)
	return l
}

func (l *life) tell(format string, args ...any) {
	l.outcome.story = append(l.outcome.story, fmt.Sprintf(format, args...))
}

// operator reads the log of every life, and notes the files that it says to erase.
type operator struct{ slog.Handler }

func (operator) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelWarn }

func (operator) Handle(_ context.Context, r slog.Record) error {
	for attr := range r.Attrs {
		found, _ := lives.Load(filepath.Dir(attr.Value.String()))
		if l, ok := found.(*life); ok && strings.Contains(r.Message, "erase") && !l.disk.isDead() {
			l.erasing.Store(filepath.Base(attr.Value.String()), true)
		}
	}
	return nil
}

// open starts the cache as far as a start that will fail does. It returns nil if that fails.
func (l *life) open() *Cache {
	for name := range l.erasing.Range {
		l.tell("erase %s, as the log says", name)
		l.erase(fmt.Sprint(name))
	}
	l.erasing.Clear()
	l.disk.revive()
	if !l.disk.isHealthy() || l.layout.cold {
		l.model.mayLose()
	}
	l.site.clock, l.site.memoryFile = clock.New(), l.layout.memoryFile
	l.site.clock.Skip(l.clockOffset)
	r, err := l.site.tryOpen(l.layout.String())
	if err != nil && l.disk.isHealthy() {
		l.t.Fatalf("the start fails with no fault: %v", err)
	}
	if l.rig = r; l.disk.isDead() {
		l.kill()
	}
	if l.rig == nil {
		l.tell("that start fails or is killed")
		return nil
	}
	return l.Cache
}

// up has the server running, whatever it takes.
func (l *life) up() {
	if l.rig != nil && l.disk.isDead() {
		l.kill()
	}
	if l.rig != nil {
		return
	}
	l.tell("start %v, -e %v", &l.layout, l.layout.memoryFile)
	for l.open() == nil {
		l.tell("heal the disk, and start")
		l.disk.heal()
		l.site.opened = nil
	}
	l.connect()
	l.runs++
	l.outcome.recovered += l.stat("recovered_items")
	l.allowForDowntime()

	// nhcd cannot know of a run that has used none of the files. Its manual says to erase them.
	names := l.layout.names()
	if !slices.ContainsFunc(names, func(name string) bool { return l.lastRun[name] }) {
		for _, name := range l.files {
			if !slices.Contains(names, name) {
				l.erase(name)
			}
		}
	}
	l.lastRun, l.synced = map[string]bool{}, map[string][]byte{}
	for _, name := range names {
		l.lastRun[name], l.synced[name] = true, l.contents(name)
	}
	for i, b := range l.backups {
		l.backups[i].ofLatestRun = b.ofLatestRun && !l.lastRun[b.name]
	}
}

// allowForDowntime knows that across a reboot there is only the system's clock to go by. Even
// then no deadline may move further than the downtime.
func (l *life) allowForDowntime() {
	const slack = 2 * time.Second // a heartbeat, and its rounding
	downtime := time.Since(l.servedAt)
	if unknown := min(downtime-l.clock.Time().Sub(l.servedAtByCache), downtime+slack); l.site.boot != l.servedBoot && unknown > 0 {
		l.model.forgive(unknown)
		downtime -= unknown
	}
	if limit := l.layout.maxDowntime; limit > 0 && downtime > limit+slack || l.layout.cold {
		l.model.remove(func(possible) bool { return true })
	} else if limit > 0 && downtime > limit-slack {
		l.model.mayLose()
	}
}

func (l *life) noteEnd() {
	if l.client != nil {
		l.servedAt, l.servedAtByCache, l.servedBoot = time.Now(), l.clock.Time(), l.site.boot
		l.answerReads()
	}
}

func (l *life) kill() {
	l.disk.kill()
	l.disk.locked(func() { l.disk.untilKill = 0 })
	l.model.mayLose()
	if l.outcome.crashes++; l.rig != nil {
		l.noteEnd()
		l.crash()
		l.rig = nil
	}
}

// stop returns the files that the server has said it may need erased.
func (l *life) stop() (doubtful []string) {
	l.noteEnd()
	last := l.layout.tiers[len(l.layout.tiers)-1]
	if l.layout.stopTimeout > 0 || l.catalog.IsLoading() || l.stat("evictions") > 0 || l.model.bytes() > last.size<<20/3 {
		l.model.mayLose()
	}
	err := l.Close()
	if l.rig = nil; errors.Is(err, wait.ErrStuck) || l.disk.isHealthy() {
		testenv.Must(l.t, err)
	}
	if l.disk.isDead() {
		l.kill()
		return nil
	}
	for line := range strings.Lines(fmt.Sprint(err)) {
		for _, name := range l.layout.names() {
			if strings.Contains(line, l.path(name)+":") && strings.Contains(line, "erase") {
				doubtful = append(doubtful, name)
			}
		}
	}
	return doubtful
}

// down stops or kills the server, if it runs.
func (l *life) down() {
	switch {
	case l.rig == nil:
	case l.disk.isDead() || l.random.IntN(2) == 0:
		l.tell("kill")
		l.kill()
	default:
		l.stopCleanly()
	}
}

func (l *life) stopCleanly() {
	l.tell("stop")
	for _, name := range l.stop() {
		l.erasing.Store(name, true)
	}
}

func (l *life) checkAll() {
	l.up()
	l.tell("get every key")
	for n := range l.model.keys {
		l.get(n)
	}
}

func (l *life) bury() {
	if l.rig != nil {
		l.kill()
		l.outcome.crashes--
	}
	lives.Delete(l.folder)
}
