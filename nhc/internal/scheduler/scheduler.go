// Package scheduler decides how a pair of tiers shares its reads and writes.
//
// A scheduler is a pure state machine. It is handed a Sample of what the pair did
// under its last Decision, and returns the next. It has no clock, goroutine or
// knowledge of the devices, so it can be tested in virtual time.
package scheduler

import (
	"time"

	"nhcd/internal/config"
)

// A Scheduler is used by one goroutine.
type Scheduler interface {
	// Decision returns the routing to apply now.
	Decision() Decision
	// Observe takes what happened since the last call.
	Observe(*Sample)
}

// A Decision is the routing of one pair.
type Decision struct {
	// LoadAdmit is the share of read hits that the upper tier serves.
	LoadAdmit float64
	// DataAdmit says whether a read miss copies the item to the upper tier.
	DataAdmit bool
	// Mirror is how many bytes of dirty items may be copied down, so that they can be
	// shed, for each byte that the upper tier serves.
	Mirror float64
	// WriteShare is the share of arriving writes that go past the upper tier in any case. With
	// ShedsExcess, so does whatever it cannot keep up with.
	WriteShare  float64
	ShedsExcess bool
	// State is a word for stats.
	State string
	// Period is how long to sample for. Zero means that the decision is final.
	Period time.Duration
}

// plainMirror is the budget of the schedulers that have no opinion on it.
const plainMirror = 0.25

// New returns the scheduler that cfg names.
func New(cfg config.NHC) Scheduler {
	switch cfg.Scheduler {
	case config.Adaptive:
		return newAdaptive(cfg.Target)
	case config.Orthus:
		return newOrthus(cfg)
	case config.Fixed:
		return constant{LoadAdmit: cfg.LoadAdmit, DataAdmit: cfg.DataAdmit, Mirror: plainMirror, WriteShare: 1 - cfg.WriteAdmit, State: "fixed"}
	case config.Off:
		return constant{LoadAdmit: 1, DataAdmit: true, State: "off"}
	default:
		return baselines[cfg.Scheduler]()
	}
}

// baselines is empty unless the build has the tag of that name.
var baselines map[config.Scheduler]func() Scheduler

type constant Decision

func (c constant) Decision() Decision { return Decision(c) }
func (constant) Observe(*Sample)      {}
