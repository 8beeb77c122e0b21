//go:build baselines

package config

// The schedulers that the bench compares with. They are in no user's build.
const (
	SIB   Scheduler = "sib"
	LBICA Scheduler = "lbica"
)

func init() { schedulers = append(schedulers, SIB, LBICA) }
