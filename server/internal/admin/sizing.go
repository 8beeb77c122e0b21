package admin

import (
	"fmt"

	"nhcd/internal/stats"
)

// A sizing says what more or less of one tier would do.
type sizing struct {
	Tier     int         `json:"tier"`
	Sentence string      `json:"sentence"`
	Measure  string      `json:"measure"` // what the rest of each ratio is
	Points   stats.Curve `json:"points"`  // none if there are too few samples
}

// sizingsOf starts with the last tier, which decides the misses.
func sizingsOf(latest stats.Snapshot) []sizing {
	sizings, last := []sizing{}, len(latest.Curves.Tiers)-1
	for t := last; t >= 0; t-- {
		name, shares := title(latest.Tiers[t]), latest.Curves.Tiers[t].Shares
		measure := "misses"
		if t < last {
			measure = "the gets that go past it"
		}
		sizings = append(sizings, sizing{t, advise(name, measure, shares), measure, append(stats.Curve{}, shares...)})
	}
	return sizings
}

func advise(tier, measure string, shares stats.Curve) string {
	if shares == nil {
		return fmt.Sprintf("Too few samples to say what more %s would do", tier)
	}
	rest := func(percent int) string { return percentage(1 - shares.At(percent)) }
	differs := func(percent int) bool { // by a twentieth, and in the figures that are shown
		gap := shares.At(percent) - shares.At(100)
		return rest(percent) != rest(100) && max(gap, -gap) > (1-shares.At(100))/20
	}
	switch {
	case differs(200):
		return fmt.Sprintf("Twice the %s would cut %s from %s to %s", tier, measure, rest(100), rest(200))
	case differs(400):
		return fmt.Sprintf("It would take four times the %s to cut %s from %s to %s", tier, measure, rest(100), rest(400))
	case differs(50):
		return fmt.Sprintf("More %s would not cut %s, and half of it would raise them from %s to %s", tier, measure, rest(100), rest(50))
	default:
		return fmt.Sprintf("More %s would not cut %s, and half of it would do as well", tier, measure)
	}
}

func percentage(share float64) string {
	if share < 0.03 {
		return fmt.Sprintf("%.1f%%", 100*share)
	}
	return fmt.Sprintf("%.0f%%", 100*share)
}
