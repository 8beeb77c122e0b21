package protocol

import (
	"sync"
	"sync/atomic"

	"nhcd/internal/auth"
	"nhcd/internal/clock"
	"nhcd/internal/config"
	"nhcd/internal/stats"
	"nhcd/nhc"
)

// A Host is the server, as far as sessions can see it.
type Host interface {
	// Stats returns the rows of a group, "" being the general one.
	Stats(group string) (rows stats.Rows, ok bool)
	// ResetStats has the counters start from zero.
	ResetStats()
	// SetVerbosity changes how much is logged.
	SetVerbosity(level int)
	// RefreshCertificates reads the TLS files again. It may wait.
	RefreshCertificates() error
	// RequestStop asks the process to stop cleanly.
	RequestStop()
}

// A Service is what all sessions of a server share.
type Service struct {
	Config *config.Config
	Clock  *clock.Clock
	Cache  *nhc.Cache
	Host   Host
	// Who may log in, by the text protocol and by SASL. If either is not nil, every
	// client must.
	TextUsers, SASLUsers *auth.Users

	// Counters of rare events.
	tooLarge, logins, failedLogins, idleKicks atomic.Uint64

	// Walks of the whole cache load the CPUs and the devices, so they take turns.
	dumping, walking sync.Mutex
	sizes            sizeSurvey

	budget budget
}

// Stats appends the counters that sessions keep.
func (s *Service) Stats(rows *stats.Rows) {
	rows.Count("store_too_large", s.tooLarge.Load())
	rows.Count("auth_cmds", s.logins.Load())
	rows.Count("auth_errors", s.failedLogins.Load())
	rows.Add("client_memory_bytes", s.budget.used.Load()+s.budget.watchers.Load()*feedMemory)
	rows.Count("client_memory_waits", s.budget.waits.Load())
	rows.Count("client_memory_kicks", s.budget.evictions.Load())
	if s.Config.IdleTimeout > 0 {
		rows.Count("idle_kicks", s.idleKicks.Load())
	}
}

// A Hub is what the sessions of one event loop share.
type Hub struct {
	*Service
	worker    *nhc.Worker
	allowance int // what a session may hold without the budget hearing of it

	// Scratch, so that an idle session is small.
	batch    [batchSize]request
	hashes   [batchSize]uint64
	borrowed borrowed
	parts    [][]byte
}

// NewHub returns the hub of the loop that worker belongs to.
func (s *Service) NewHub(worker *nhc.Worker) *Hub {
	return &Hub{Service: s, worker: worker, allowance: s.Config.ClientAllowance()}
}
