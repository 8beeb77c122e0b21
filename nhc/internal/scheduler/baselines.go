//go:build baselines

package scheduler

import (
	"time"

	"nhcd/internal/config"
)

// These follow the account that section 6.4 of the Orthus paper gives of two earlier
// systems. They are for the bench to compare with.
func init() {
	baselines = map[config.Scheduler]func() Scheduler{
		config.SIB:   func() Scheduler { return &sib{loadAdmit: 1, training: sibTraining} },
		config.LBICA: func() Scheduler { return new(lbica) },
	}
}

const (
	baselinePeriod = 25 * time.Millisecond
	sibTraining    = 500 * time.Millisecond
	sibStep        = 0.02
	sibSaturated   = 0.9
)

// sib is the paper's SIB++. It learns the most that the upper tier can deliver, and
// then sheds whenever the tier is delivering that. It learns again once the figure has
// been out of reach for as long as learning takes.
type sib struct {
	training   time.Duration // left
	peak       float64       // bytes a second
	outOfReach time.Duration
	loadAdmit  float64
}

func (b *sib) Decision() Decision {
	d := Decision{LoadAdmit: b.loadAdmit, DataAdmit: true, Mirror: plainMirror, State: "inference", Period: baselinePeriod}
	if b.training > 0 {
		d.State = "training"
	}
	return d
}

func (b *sib) Observe(s *Sample) {
	switch {
	case s.Upper.Reads == 0 && b.loadAdmit == 1:
	case b.training > 0:
		b.peak += float64(s.Upper.Bytes) / sibTraining.Seconds()
		b.training -= s.Elapsed
	case float64(s.Upper.Bytes)/s.Elapsed.Seconds() >= sibSaturated*b.peak:
		b.loadAdmit, b.outOfReach = max(0, b.loadAdmit-sibStep), max(0, b.outOfReach-s.Elapsed)
	case b.loadAdmit < 1:
		b.loadAdmit = min(1, b.loadAdmit+sibStep)
	default:
		if b.outOfReach += s.Elapsed; b.outOfReach >= sibTraining {
			*b = sib{loadAdmit: 1, training: sibTraining}
		}
	}
}

// lbica stops promoting while the upper tier is the slower one, and sheds no hit.
type lbica struct{ burst bool }

func (b *lbica) Decision() Decision {
	return Decision{LoadAdmit: 1, DataAdmit: !b.burst, State: "lbica", Period: baselinePeriod}
}

func (b *lbica) Observe(s *Sample) { b.burst = s.Upper.Latency.Mean() > s.Lower.Latency.Mean() }
