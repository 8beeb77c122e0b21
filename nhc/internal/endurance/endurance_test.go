package endurance

import (
	"errors"
	"math/rand/v2"
	"testing"
	"time"

	"nhcd/internal/config"
	"nhcd/internal/testenv"
)

type fakeTier struct {
	full    bool
	written int64
}

func (f *fakeTier) Full() bool     { return f.full }
func (f *fakeTier) Written() int64 { return f.written }

const perSecond, segment = 1_000_000, 1 << 20

func newGate(perDay int64) (*Gate, *fakeTier) {
	tier := new(fakeTier)
	return New(config.Tier{Kind: config.Flash, WriteBudget: perDay, MinTTL: 5 * time.Second}, tier, segment), tier
}

func (f *fakeTier) offer(g *Gate, w Write, now time.Duration) bool {
	if g.Admit(w, now) != nil {
		return false
	}
	f.written += int64(w.Size) * 11 / 10 // the device takes more than it is asked to
	return true
}

func TestBudgetIsSpentAndGoesToTheMostValuableFirst(t *testing.T) {
	// From the best to the worst. Each asks for 0.4 of the budget.
	kinds := []Write{{Size: 1000, Read: true}, {Size: 1000}, {Size: 1000, Rewritten: true}, {Size: 1000, Read: true, Spare: true}}
	for _, burst := range []int{1, 1000} {
		g, tier := newGate(perSecond * 86400)
		random := rand.New(rand.NewPCG(testenv.Seed(t), 0))
		var offered, admitted [4]float64
		for n := range 600 * 1600 {
			kind := random.IntN(len(kinds))
			if offered[kind]++; tier.offer(g, kinds[kind], time.Duration(n/burst*burst)*time.Second/1600) {
				admitted[kind]++
			}
		}
		if share := float64(tier.written) / (600 * perSecond); share < 0.99 || share > 1 {
			t.Errorf("in bursts of %d, %.3f of the budget was spent", burst, share)
		}
		for kind, want := range []float64{1, 1, 0.27, 0} {
			if share := admitted[kind] / offered[kind]; share < want-0.08 || share > want+0.08 {
				t.Errorf("in bursts of %d, %.2f of %+v were admitted, want %.2f", burst, share, kinds[kind], want)
			}
		}
	}
}

func TestSmallItemIsWorthMoreForEachByte(t *testing.T) {
	ranking := []Write{{Size: 20, Read: true}, {Size: 20}, {Size: 100_000, Read: true}, {Size: 1 << 30, Rewritten: true}, {Spare: true}}
	for i, last := 0, ranks; i < len(ranking); i, last = i+1, ranking[i].rank() {
		if rank := ranking[i].rank(); rank >= last || rank < 0 {
			t.Errorf("%+v has rank %d, after %d", ranking[i], rank, last)
		}
	}
}

func TestNoDayTakesFivePercentMoreAfterAnIdleWeek(t *testing.T) {
	g, tier := newGate(1e9)
	for now := 7 * day; now < 8*day; now += time.Second {
		for tier.offer(g, Write{Size: 10_000}, now) {
		}
	}
	if tier.written < 1.02e9 || tier.written > 1.05e9 {
		t.Errorf("%d bytes were written", tier.written)
	}
}

func TestExpiringItemIsRefusedUnlessThatLosesItWhileThereIsRoom(t *testing.T) {
	for _, c := range []struct {
		spare, full bool
		budget      int64
		want        error
	}{{}, {spare: true, want: ErrExpiring}, {full: true, want: ErrExpiring}, {budget: 1e12, want: ErrExpiring}} {
		g, tier := newGate(c.budget)
		tier.full = c.full
		for expiry, want := range map[uint32]error{0: nil, 1005: c.want, 1006: nil} {
			if err := g.Admit(Write{Size: 1, Spare: c.spare, Expiring: g.Expiring(expiry, 1000)}, time.Hour); !errors.Is(err, want) {
				t.Errorf("%+v, expiring at %d: got %v", c, expiry, err)
			}
		}
	}
}
