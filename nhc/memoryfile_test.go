package nhc

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"nhcd/internal/item"
	"nhcd/internal/ledger"
	"nhcd/internal/seglog"
	"nhcd/internal/testenv"
)

func withMemoryFile(s *site) { s.memoryFile = true }

func dramOf(mib int) string { return fmt.Sprintf("tiers:\n- {kind: dram, size: %dMiB}\n", mib) }

func (s *site) wantMemoryFileOf(mib int64) {
	s.t.Helper()
	testenv.Eventually(s.t, fmt.Sprint("the memory file to have ", mib, " MiB"), func() bool {
		info, err := os.Stat(s.folder + "/memory")
		return err == nil && info.Size() == mib<<20
	})
}

func (s *site) changeMemoryFile(change func(contents []byte) []byte) {
	contents, err := os.ReadFile(s.folder + "/memory")
	testenv.Must(s.t, err)
	testenv.Must(s.t, os.WriteFile(s.folder+"/memory", change(contents), 0o600))
}

// chainedSite has items of one chunk and of many in a memory file, with gaps between them.
func chainedSite(t *testing.T, yaml string) (*site, *history) {
	t.Parallel()
	s := newSite(t)
	withMemoryFile(s)
	h := newHistory(s.start(yaml))
	h.keys, h.sizes = 1500, []int{0, 100, 1000, 3000, 20_000}
	h.churn(5000)
	return s, h
}

func TestMemoryFileIsUsedOnce(t *testing.T) {
	s, h := filledSite(t, dramAlone, withMemoryFile)
	held := h.check()
	h.stop()
	h.rig = s.start(dramAlone)
	h.wantItems(held*97/100, held)
	h.churn(1000)
	h.crash()
	h.rig = s.start(dramAlone)
	h.wantItems(0, 0)
	h.churn(10)
}

func TestItemsThatWereFlushedJustBeforeAStopAreNotAdopted(t *testing.T) {
	s, h := chainedSite(t, dramOf(16))
	h.catalog.Index.Clear() // as a flush does, but without waking the janitor
	h.stop()
	s.start(dramOf(16)).wantStats(map[string]int{"curr_items": 0})
}

func TestMemoryFileFollowsTheDRAMSize(t *testing.T) {
	const flash = "- {kind: flash, size: 32MiB, path: $DIR/flash}\n"
	s, h := chainedSite(t, dramOf(16)+flash)
	s.wantMemoryFileOf(16)
	// The second has larger pages when it starts empty, and the third holds less than there is.
	for _, mib := range []int{256, 4, 16} {
		h.stop()
		h.rig = s.start(dramOf(mib) + flash)
		s.wantMemoryFileOf(int64(mib))
		h.wantAll()
		h.churn(2000)
	}

	h.ResizeDRAM(64 << 20)
	h.keys = 8000
	h.churn(8000)
	h.stop()
	h.rig = s.start(dramOf(64) + flash)
	h.wantAll()
	h.ResizeDRAM(16 << 20)
	h.wantAll()
	s.wantMemoryFileOf(64)
}

func TestMemoryFileThatHasShrunkFitsAlsoWithEvictionsOff(t *testing.T) {
	s, h := chainedSite(t, dramOf(16))
	h.stop()
	h.rig = s.start("evictions: false\n" + dramOf(4))
	s.wantMemoryFileOf(4)
	h.wantItems(len(h.items)/4, len(h.items)-1)
}

func TestDamageToTheMemoryFileCostsOnlyTheItemsOfItsPages(t *testing.T) {
	s, h := chainedSite(t, dramOf(16))
	for range 3 {
		held, used := h.check(), h.catalog.DRAM.Usage()
		h.stop()
		s.changeMemoryFile(func(contents []byte) []byte {
			for range 20 {
				contents[int(h.memoryFile.Geometry.Start)+h.random.IntN(used.Pages*used.PageSize)]++
			}
			return contents
		})
		h.rig = s.start(dramOf(16))
		h.wantItems(held/2, held-1)
		h.churn(3000)
	}
}

func TestMemoryFileWithoutItsDirectoryStartsEmptyAndIsKeptAgain(t *testing.T) {
	for name, change := range map[string]func(contents []byte, start int) []byte{
		"cut":     func(contents []byte, _ int) []byte { return contents[:1<<20] },
		"damaged": func(contents []byte, start int) []byte { contents[start-ledger.MarksSize+17]++; return contents },
	} {
		t.Run(name, func(t *testing.T) {
			s, h := chainedSite(t, dramOf(16))
			h.stop()
			s.changeMemoryFile(func(contents []byte) []byte { return change(contents, int(h.memoryFile.Geometry.Start)) })
			h.rig = s.start(dramOf(16))
			h.wantItems(0, 0)
			s.wantMemoryFileOf(16)
			clear(h.items)
			h.churn(1000)
			h.stop()
			h.rig = s.start(dramOf(16))
			h.wantAll()
		})
	}
}

// stopWithFrames leaves the memory file as release 0.1.0 would after fill(0, items).
func (s *site) stopWithFrames(r *rig, items int) {
	r.stop()
	g := r.memoryFile.Geometry
	s.changeMemoryFile(func(contents []byte) []byte {
		contents = contents[:g.Start]
		clear(contents[g.Start-ledger.MarksSize:])
		for n := range items {
			meta := item.Meta{CAS: 1, ValueSize: 1000}
			record := make([]byte, item.Size(keyOf(n), meta))
			copy(record[item.PutHead(record, keyOf(n), meta):], valueOf(n, meta.ValueSize))
			contents = seglog.AppendFrame(contents, g.Salt, record)
		}
		return contents
	})
}

func TestFramesOfTheFirstReleaseMoveIntoPages(t *testing.T) {
	s := newSite(t)
	withMemoryFile(s)
	s.stopWithFrames(s.start(dramOf(16)), 14_000)
	for range 2 {
		r := s.start(dramOf(16))
		s.wantMemoryFileOf(16)
		r.wantHits(0, 14_000)
		r.stop()
	}
}

func TestFlushThatComesDueWhileFramesLoadSparesNothing(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, s *site) {
		withMemoryFile(s)
		r := s.start(strings.Replace(twoTiers, "2MiB", "16MiB", 1))
		r.client.Flush(s.clock.Unix() + 1)
		s.stopWithFrames(r, 10_000)
		s.opened = func(d *faultyDevice) {
			d.refuseWrites.Store(true)
			time.AfterFunc(2*time.Second, d.heal)
		}
		if hits := s.start(twoTiers).hits(0, 10_000); hits != 0 {
			t.Errorf("%d items have survived", hits)
		}
	})
}
