package memtier

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/cespare/xxhash/v2"

	"nhcd/internal/memfile"
	"nhcd/internal/testenv"
	"nhcd/internal/tier"
	"nhcd/internal/tierfile"
)

const pagesAt = 64 << 10

// A savedTier is a memory file of 4 MiB that holds items of one chunk and of many, with gaps between them.
type savedTier struct {
	t      *testing.T
	path   string
	values map[string][]byte
}

func newSavedTier(t *testing.T) *savedTier {
	s := &savedTier{t: t, path: filepath.Join(t.TempDir(), "memory"), values: map[string][]byte{}}
	o := s.open(4<<20, 1)
	defer func() { testenv.Must(t, o.Close()) }()
	o.Attach()
	o.churn(rand.New(rand.NewPCG(testenv.Seed(t), 0)), 0, 8000)
	for _, stored := range o.items() {
		s.values[string(o.Head(stored.location).Key())] = stored.value
	}
	o.check()
	testenv.Must(t, o.Save())
	return s
}

// open starts a tier on the file, with a hash seed of its own.
func (s *savedTier) open(size int64, seed uint64) *owner {
	file, err := os.OpenFile(s.path, os.O_RDWR|os.O_CREATE, 0o600)
	testenv.Must(s.t, err)
	s.t.Cleanup(func() { testenv.Must(s.t, file.Close()) })
	info, err := file.Stat()
	testenv.Must(s.t, err)
	pages := memfile.Open(&tierfile.File{File: file, FoundSize: info.Size()}, tier.Geometry{Start: pagesAt}, size, true)
	dram, err := NewInFile(size, func(key []byte) uint64 { return xxhash.Sum64(key) * (2*seed + 1) }, pages)
	testenv.Must(s.t, err)
	return ownerOf(s.t, dram)
}

func (s *savedTier) attach(size int64) []*owner {
	owners := s.open(size, 2).checkedAtEnd().split(3)
	owners[0].Attach()
	return owners
}

func (s *savedTier) damage(pages ...int) {
	contents, err := os.ReadFile(s.path)
	testenv.Must(s.t, err)
	for _, n := range pages {
		contents[pagesAt+n*minPageSize+20]++
	}
	testenv.Must(s.t, os.WriteFile(s.path, contents, 0o600))
}

// adopt calls before ahead of entering each page's items. It drops those that have been set anew.
func (s *savedTier) adopt(o *owner, before func(items []Chunk)) (entered, lostPages int) {
	lostPages = o.Adopt(func(items []Chunk) {
		before(items)
		for _, c := range items {
			shard := o.lock(c.Hash)
			if entered++; shard.items[c.Hash] == nil {
				shard.items[c.Hash] = &stored{c.Location, s.values[string(o.Head(c.Location).Key())]}
			} else {
				o.Free(c.Location)
			}
			shard.Unlock()
		}
	})
	return entered, lostPages
}

func TestPagesWaitUntouchedUntilTheyAreAdopted(t *testing.T) {
	s := newSavedTier(t)
	o := s.attach(4 << 20)[1]
	o.Yield(2 << 20)
	victims, more := o.Victims(make([]Chunk, 0, 8))
	dead, _ := o.Expired(nil, 1000)
	if listed := len(victims) + len(dead) + len(o.Vacate(nil)) + len(o.Trespassers(nil)); listed > 0 || !more {
		t.Errorf("%d chunks are listed, and more is %v", listed, more)
	}
	o.Yield(0)
	if entered, lost := s.adopt(o, func([]Chunk) {}); entered != len(s.values) || lost > 0 {
		t.Errorf("%d of %d items are back, and %d pages lost", entered, len(s.values), lost)
	}
}

func TestNoItemIsListedBeforeItHasBeenEntered(t *testing.T) {
	s := newSavedTier(t)
	o := s.attach(2 << 20)[1]
	s.adopt(o, func([]Chunk) {
		listed, _ := o.Victims(make([]Chunk, 0, 64))
		listed, _ = o.Expired(listed, 1000)
		listed = o.Trespassers(listed)
		if vacated := o.Vacate(nil); len(vacated) > 0 {
			o.Reopen(vacated[0])
			listed = append(listed, vacated...)
		}
		for _, c := range listed {
			if o.shard(c.Hash).items[c.Hash] == nil {
				t.Fatalf("%+v is listed", c)
			}
		}
	})
}

func TestDamagedPagesLeaveNoPartOfAChainBehind(t *testing.T) {
	s := newSavedTier(t)
	s.damage(0, 7, 8, 60, 61, 100, 150, 200, 230)
	o := s.attach(4 << 20)[0]
	if entered, lost := s.adopt(o, func([]Chunk) {}); entered < len(s.values)/2 || entered == len(s.values) || lost == 0 || lost > 9 {
		t.Errorf("%d of %d items are back, and %d pages lost", entered, len(s.values), lost)
	}
}

func TestTierIsUsedWhileItsPagesAreAdopted(t *testing.T) {
	for name, size := range map[string]int64{"same": 4 << 20, "shrunk": 2 << 20, "grown": 16 << 20} {
		t.Run(name, func(t *testing.T) {
			s := newSavedTier(t)
			s.damage(3, 90, 170)
			owners := s.attach(size)
			var running sync.WaitGroup
			for i, o := range owners {
				random := rand.New(rand.NewPCG(testenv.Seed(t), uint64(i)))
				running.Go(func() {
					for range 10 {
						o.churn(random, 0, 100)
						o.Yield(random.Int64N(256 << 10))
						o.clearYielded()
					}
				})
			}
			// The adopter makes room too, so that the two mix however the goroutines are run.
			o := owner{Tier: owners[0].Tier, t: t, shards: owners[0].shards}
			s.adopt(&o, func(items []Chunk) {
				if len(items)%4 == 0 {
					o.makeRoom()
				}
			})
			running.Wait()
			o.Yield(0)
			if o.clearYielded(); int64(o.pool.touched.Load())<<o.pageShift > size {
				t.Errorf("%d pages are resident", o.pool.touched.Load())
			}
		})
	}
}
