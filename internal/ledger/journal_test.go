package ledger

import (
	"errors"
	"slices"
	"testing"

	"nhcd/internal/testenv"
	"nhcd/internal/tier"
)

func newTestLedger(t *testing.T) (*Ledger, Segment) {
	g := tier.Geometry{Start: MarksSize, SegmentSize: 1 << 20, Segments: 1, GroupSegments: 1, GroupLedger: 3 * tier.BlockSize}
	g.JournalAt, g.JournalSize, g.ChangesSize = g.Start, tier.BlockSize, tier.BlockSize
	l := New(make([]byte, g.End()), g)
	s := l.Segment(0, 7)
	testenv.Must(t, errors.Join(l.StartJournal(), l.CloseChanges(), s.Open()))
	for n := range 1000 {
		testenv.Must(t, s.SetLive(n*1024, 1024, true))
	}
	return l, s
}

func live(t *testing.T, s Segment) int {
	var b Bits
	testenv.Must(t, s.Read(&b, true))
	return b.Count
}

func TestInvalidationsWaitInTheJournalUntilItIsFull(t *testing.T) {
	for name, finish := range map[string]func(*Ledger){
		"checkpoint": func(l *Ledger) { l.Checkpoint(func() { t.Error("one was lost") }) },
		"next start": func(l *Ledger) { testenv.Must(t, New(l.memory, l.geometry).Replay()) },
	} {
		l, s := newTestLedger(t)
		for n := range 600 {
			testenv.Must(t, s.Invalidate(n*1024, 1024))
		}
		before := live(t, s)
		if finish(l); before != 400+wordsPerBlock || live(t, s) != 400 {
			t.Errorf("%d records are live before the %s, and %d after", before, name, live(t, s))
		}
	}
}

func TestAnyDamageToTheJournalIsNoticed(t *testing.T) {
	for _, damage := range []func(uint64) uint64{func(uint64) uint64 { return 0 }, func(word uint64) uint64 { return word ^ 1<<30 }} {
		l, s := newTestLedger(t)
		testenv.Must(t, s.Invalidate(0, 1024))
		word, forgotten := &l.words[l.journal.first+1], 0
		word.Store(damage(word.Load()))
		before := l.Replay()
		if l.Checkpoint(func() { forgotten++ }); before == nil || forgotten != 1 || l.Replay() != nil {
			t.Errorf("a start gets %v, a checkpoint forgets %d times, and a start then gets %v", before, forgotten, l.Replay())
		}
	}
}

func TestChangesComeBackWithTheirBoundariesOrNotAtAll(t *testing.T) {
	l, _ := newTestLedger(t)
	for _, run := range []uint64{10, 20} {
		count, err := l.Changes()
		testenv.Must(t, errors.Join(err, l.OpenChanges(count, run), l.AddChange(run+1), l.AddChange(1<<60|(run+2))))
	}
	count, err := l.Changes()
	var got []uint64
	note := func(boundary, hash uint64) { got = append(got, boundary, hash) }
	if testenv.Must(t, errors.Join(err, l.ReadChanges(count, note))); !slices.Equal(got, []uint64{10, 11, 10, 12, 20, 21, 20, 22}) {
		t.Errorf("the list has %v", got)
	}
	first, words := l.changesAt()
	if l.words[first+2].Store(0); l.ReadChanges(count, note) == nil {
		t.Error("a word that is lost is not missed")
	}
	for range words {
		testenv.Must(t, l.AddChange(1))
	}
	if _, err := l.Changes(); err == nil {
		t.Error("a list that has overflowed passes for whole")
	}
}
