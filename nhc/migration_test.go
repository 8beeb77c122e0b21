package nhc

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"nhcd/internal/command"
	"nhcd/internal/testenv"
)

// withFormat1Sample gives a site the files that the first release has left at a clean stop.
func (s *site) withFormat1Sample(t *testing.T) (live map[string]sampleItem, gone []string) {
	const folder = "testdata/format1/stopped"
	for _, name := range []string{"/pmem", "/flash"} {
		decompress(t, folder+name+".gz", s.folder+name)
	}
	_, written := readLabel(t, s.folder+"/pmem")
	s.clock.Skip(time.Until(written.Add(time.Hour)))
	return readSampleItems(t, folder+"/items.txt")
}

func TestMigrationMayBeKilledAtEveryIO(t *testing.T) {
	if testenv.RaceDetector {
		t.Skip("a kill protects the mappings, which the race detector does not survive")
	}
	t.Parallel()
	first, step := testenv.Stride(t, 5)
	for ios, killed := 1+first, true; killed; ios += step {
		synctest.Test(t, func(t *testing.T) {
			s, d := newSite(t), &disk{mappings: map[string][]byte{}, untilKill: ios}
			s.uptime = func() time.Duration { return 0 }
			live, gone := s.withFormat1Sample(t)
			s.fault, s.intercept = d.next, d.intercept
			if r, err := s.tryOpen(sampleTiers); err == nil {
				r.crash()
			}
			killed, s.fault, s.intercept = d.isDead(), nil, nil
			r, err := s.tryOpen(noPromoter + sampleTiers)
			testenv.Must(t, err)
			r.connect()
			r.wantSampleItems(live, gone)
			r.crash()
		})
	}
}

func TestMigratedFileIsReadWholeOnlyOnceAndCanBeResized(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, s *site) {
		live, gone := s.withFormat1Sample(t)
		r := s.start(noPromoter + sampleTiers)
		first := r.devices["flash"].readBytes.Load()
		for _, size := range []string{"8MiB", "11MiB", "9MiB"} {
			r.wantSampleItems(live, gone)
			for _, key := range slices.Sorted(maps.Keys(live))[:10] {
				r.apply(command.Command{Kind: command.Delete, Key: []byte(key)})
				delete(live, key)
				gone = append(gone, key)
			}
			if size == "9MiB" { // which cuts the journal off
				r.stop()
			} else {
				r.crash()
			}
			r = s.start(noPromoter + strings.Replace(sampleTiers, "8MiB", size, 1))
			if read := r.devices["flash"].readBytes.Load(); read >= first {
				t.Errorf("the first start has read %d bytes, and a later one %d", first, read)
			}
		}
		r.wantSampleItems(live, gone)
	})
}
