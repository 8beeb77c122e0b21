// Package scheduler decides how a pair of tiers shares its reads.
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
	// State is a word for stats.
	State string
	// Period is how long to sample for. Zero means that the decision is final.
	Period time.Duration
}

// New returns the scheduler that cfg names.
func New(cfg config.NHC) Scheduler {
	switch cfg.Scheduler {
	case config.Orthus:
		return newOrthus(cfg)
	case config.Fixed:
		return constant{LoadAdmit: cfg.LoadAdmit, DataAdmit: cfg.DataAdmit, State: "fixed"}
	default:
		return constant{LoadAdmit: 1, DataAdmit: true, State: "off"}
	}
}

type constant Decision

func (c constant) Decision() Decision { return Decision(c) }
func (constant) Observe(*Sample)      {}
