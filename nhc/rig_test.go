package nhc

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"nhcd/internal/clock"
	"nhcd/internal/command"
	"nhcd/internal/config"
	"nhcd/internal/index"
	"nhcd/internal/item"
	"nhcd/internal/restart"
	"nhcd/internal/stats"
	"nhcd/internal/testenv"
	"nhcd/internal/tier"
	"nhcd/internal/wait"
)

func TestMain(m *testing.M) {
	slog.SetDefault(slog.New(operator{slog.DiscardHandler}))
	os.Exit(m.Run())
}

const (
	dramAlone  = "max_item_size: 64KiB\ntiers:\n- {kind: dram, size: 2MiB}\n"
	twoTiers   = dramAlone + "- {kind: flash, size: 32MiB, path: $DIR/flash}\n"
	threeTiers = dramAlone + "- {kind: pmem, size: 4MiB, path: $DIR/pmem}\n- {kind: flash, size: 32MiB, path: $DIR/flash}\n"

	classic    = "nhc: {scheduler: off}\n"
	shedAll    = "nhc: {scheduler: fixed, load_admit: 0}\n"
	noPromoter = "nhc: {scheduler: fixed, data_admit: false}\n"
)

// A faultyDevice is a real one that can be told to fail.
type faultyDevice struct {
	tier.Device
	failReads, failWrites, refuseWrites atomic.Bool
	readBytes                           atomic.Int64
	// readTime, if not nil, returns how long a read keeps its goroutine waiting.
	readTime func() time.Duration
	// fault, if not nil, is asked before every read and write.
	fault func() fault
}

type fault int

const (
	noFault fault = iota
	ioError
	flippedBit
	tornWrite // the second half is lost, in silence
)

var errInjected = errors.New("injected fault")

func (d *faultyDevice) heal() {
	d.failReads.Store(false)
	d.failWrites.Store(false)
	d.refuseWrites.Store(false)
}

func (d *faultyDevice) next() fault {
	if d.fault == nil {
		return noFault
	}
	return d.fault()
}

func (d *faultyDevice) Read(r *tier.Read) bool {
	if d.readBytes.Add(int64(len(r.Buf))); d.readTime != nil {
		time.Sleep(d.readTime())
	}
	switch f := d.next(); {
	case d.failReads.Load() || f == ioError:
		r.Err = errInjected
	case f == noFault:
		return d.Device.Read(r)
	default:
		if !d.Device.Read(r) {
			r.Perform()
		}
		r.Buf[len(r.Buf)/2] ^= 4
	}
	return true
}

func (d *faultyDevice) Write(offset int64, p []byte) error {
	g := d.Geometry()
	switch f := d.next(); {
	case d.failWrites.Load() || f == ioError:
		return errInjected
	case d.refuseWrites.Load() && offset == g.SegmentAround(offset):
		return tier.ErrBusy
	case f == flippedBit:
		p = bytes.Clone(p)
		p[len(p)/2] ^= 4
	case f == tornWrite:
		p = bytes.Clone(p)
		clear(p[len(p)/2:])
	}
	return d.Device.Write(offset, p)
}

func (d *faultyDevice) Patch(offset int64, p []byte) error {
	switch f := d.next(); {
	case d.failWrites.Load() || f == ioError:
		return errInjected
	case f != noFault:
		p[len(p)-30] ^= 4
	}
	return d.Device.Patch(offset, p)
}

func (d *faultyDevice) Probe() error {
	if d.failReads.Load() || d.failWrites.Load() || d.refuseWrites.Load() {
		return errInjected
	}
	return d.Device.Probe()
}

// A rig is a cache with one client, and the event loop that it needs.
type rig struct {
	*Cache
	clock   *clock.Clock
	t       testing.TB
	devices map[string]*faultyDevice
	worker  *Worker
	client  *Client
	reads   []*tier.Read
	hung    []*tier.Read
	// stallReads has the loop leave every read unfinished until answerReads.
	stallReads bool
	woken      wait.Signal
	stored     item.Meta // by the last command
	meta       item.Meta
	value      []byte // what the last get found
	found      bool
	noValue    bool // as a sink, it wants none
}

// A site is what outlives a rig: its files, its machine and its calendar.
type site struct {
	t      testing.TB
	folder string
	clock  *clock.Clock
	machine
	fault      func() fault
	opened     func(*faultyDevice) // may be nil
	memoryFile bool
}

func newSite(t *testing.T) *site {
	return &site{t: t, folder: t.TempDir(), clock: clock.New(), machine: machine{boot: restart.BootID{1}, uptime: restart.Uptime, patience: 3 * time.Second, recoveryWait: time.Hour}}
}

// newRig is openRig for a test that may run beside others.
func newRig(t *testing.T, yaml string, adjust ...func(*site)) *rig {
	t.Parallel()
	return openRig(t, yaml, adjust...)
}

func openRig(t *testing.T, yaml string, adjust ...func(*site)) *rig {
	s := newSite(t)
	for _, change := range adjust {
		change(s)
	}
	return s.start(yaml)
}

func impatient(s *site) { s.patience = 300 * time.Millisecond }

// tryOpen returns a rig that has no client yet.
func (s *site) tryOpen(yaml string) (*rig, error) {
	cfg, err := config.Parse(strings.ReplaceAll(yaml, "$DIR", s.folder))
	testenv.Must(s.t, err)
	if s.memoryFile {
		cfg.MemoryFile = s.folder + "/memory"
	}
	r := &rig{t: s.t, clock: s.clock, devices: map[string]*faultyDevice{}, woken: wait.NewSignal()}
	s.wrap = func(name string, drive int, d tier.Device) tier.Device {
		if drive > 0 {
			name += strconv.Itoa(drive)
		}
		if r.devices[name] = (&faultyDevice{Device: d, fault: s.fault}); s.opened != nil {
			s.opened(r.devices[name])
		}
		return r.devices[name]
	}
	if r.Cache, err = open(cfg, s.clock, s.machine); err != nil {
		return nil, err
	}
	return r, nil
}

func (r *rig) connect() {
	r.worker = r.NewWorker(r)
	r.client = r.worker.NewClient(func() {})
}

func (s *site) tryStart(yaml string) (*rig, error) {
	r, err := s.tryOpen(yaml)
	if err != nil {
		return nil, err
	}
	r.connect()
	s.t.Cleanup(func() {
		if r.ctx.Err() == nil {
			r.checkNothingLeaks()
			r.stop()
		}
	})
	return r, nil
}

func (s *site) start(yaml string) *rig {
	s.t.Helper()
	r, err := s.tryStart(yaml)
	testenv.Must(s.t, err)
	return r
}

func (r *rig) stop() { testenv.Must(r.t, r.Close()) }

// crash leaves the files as the death of the process would: with no DRAM saved, no open
// write buffer written, and no label changed.
func (r *rig) crash() {
	r.cancel()
	r.running.Wait()
	testenv.Must(r.t, r.free())
}

// checkNothingLeaks relies on every byte in a tier belonging to an entry of the index.
func (r *rig) checkNothingLeaks() {
	if r.t.Failed() {
		return
	}
	r.client.Flush(0)
	for _, l := range r.catalog.Tiers {
		r.awaitStat("tier_"+l.Name+"_bytes", 0)
	}
}

func (r *rig) Wake() { r.woken.Raise() }

func (r *rig) Read(read *tier.Read) {
	if r.stallReads {
		r.hung = append(r.hung, read)
	} else {
		r.reads = append(r.reads, read)
	}
}

func (r *rig) answerReads() {
	r.reads, r.hung, r.stallReads = append(r.reads, r.hung...), nil, false
	for len(r.reads) > 0 {
		r.turn()
	}
}

func (r *rig) Item(_ []byte, meta item.Meta) []byte {
	if r.meta, r.found = meta, true; r.noValue {
		return nil
	}
	r.value = append(r.value[:0], make([]byte, meta.ValueSize)...)
	return r.value
}

func (r *rig) Miss([]byte, bool) {}

func (r *rig) turn() {
	if r.worker.Submit(); len(r.reads) > 0 {
		read := r.reads[0]
		r.reads = r.reads[1:]
		read.Perform()
		read.Finish()
		return
	}
	timeout, ok := r.worker.Timeout()
	if !ok {
		timeout = time.Minute
	}
	select {
	case <-r.woken:
	case <-time.After(timeout):
		if !ok {
			r.t.Fatal("the client is waiting, and nothing has woken its loop")
		}
	}
	r.worker.Poll()
}

func (r *rig) finish(op *Op) {
	if op != nil {
		for !op.Done() {
			r.turn()
		}
		op.Finish(r)
	}
}

func (r *rig) apply(cmd command.Command) command.Status {
	if cmd.Hash == 0 {
		cmd.Hash = r.hash(cmd.Key)
	}
	for r.worker.Poll(); ; r.turn() {
		if result := r.client.Apply(&cmd, r); result.Status != command.Again {
			r.stored = result.Item
			r.finish(result.Pending)
			return result.Status
		}
	}
}

func (r *rig) lookUp(key []byte, hash uint64) bool {
	r.found = false
	r.worker.Poll()
	r.finish(r.client.Get(key, hash, r))
	return r.found
}

func keyOf(n int) []byte { return strconv.AppendInt([]byte("key"), int64(n), 10) }

func valueOf(n, size int) []byte { return bytes.Repeat(fmt.Appendf(nil, "%8d", n), size/8+1)[:size] }

// fill sets the keys from first up to end, to values of 1,000 bytes.
func (r *rig) fill(first, end int) {
	r.t.Helper()
	for n := first; n < end; n++ {
		r.set(n, 1000, 0)
	}
}

func (r *rig) set(n, size int, expiry uint32) {
	r.t.Helper()
	if status := r.apply(command.Command{Kind: command.Set, Key: keyOf(n), Value: valueOf(n, size), Expiry: expiry}); status != command.Done {
		r.t.Fatalf("setting key %d ended with status %d", n, status)
	}
}

// hits gets the keys from first up to end, and checks what it finds.
func (r *rig) hits(first, end int) (hits int) {
	r.t.Helper()
	for n := first; n < end; n++ {
		if r.lookUp(keyOf(n), r.hash(keyOf(n))) {
			if hits++; !bytes.Equal(r.value, valueOf(n, len(r.value))) {
				r.t.Fatalf("key %d has the value %.40q", n, r.value)
			}
		}
	}
	return hits
}

func (r *rig) wantHits(first, end int) {
	r.t.Helper()
	if hits := r.hits(first, end); hits != end-first {
		r.t.Fatalf("%d of %d keys were found", hits, end-first)
	}
}

// tiersOf returns the names of the tiers that hold a key.
func (r *rig) tiersOf(n int) string {
	var names []string
	var e index.Entry
	shard := r.catalog.Index.Lock(r.hash(keyOf(n)))
	defer shard.Unlock()
	shard.Find(r.hash(keyOf(n)), &e)
	for t, l := range r.catalog.Tiers {
		if e.Has(t) {
			names = append(names, l.Name)
		}
	}
	return strings.Join(names, " ")
}

func (r *rig) awaitTiers(n int, want string) {
	r.t.Helper()
	testenv.Eventually(r.t, fmt.Sprintf("key %d to be in %s", n, want), func() bool { return r.tiersOf(n) == want })
}

func (r *rig) text(name string) string {
	r.t.Helper()
	var rows stats.Rows
	r.CommandStats(&rows)
	r.StorageStats(&rows)
	tiers := r.TierStats()
	for _, row := range slices.Concat(rows, tiers.TierRows(), tiers.PairRows(), tiers.DriveRows(), tiers.WriteRows()) {
		if row.Name == name {
			return row.Value
		}
	}
	r.t.Fatalf("there is no stat %s", name)
	return ""
}

func (r *rig) stat(name string) int {
	r.t.Helper()
	n, err := strconv.Atoi(r.text(name))
	testenv.Must(r.t, err)
	return n
}

func (r *rig) wantStats(want map[string]int) {
	r.t.Helper()
	for name, n := range want {
		if got := r.stat(name); got != n {
			r.t.Errorf("%s is %d, want %d", name, got, n)
		}
	}
}

func (r *rig) awaitStat(name string, want int) {
	r.t.Helper()
	testenv.Eventually(r.t, fmt.Sprint(name, " to be ", want), func() bool { return r.stat(name) == want })
}

func (r *rig) hash(key []byte) uint64 { return r.catalog.Hash(key) }
