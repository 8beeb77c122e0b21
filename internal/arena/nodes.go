package arena

import (
	"errors"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"nhcd/internal/numa"
)

var nodes atomic.Pointer[[]int]

// KeepTo has the arenas that are made from now on take their memory from some NUMA nodes only.
func KeepTo(allowed []int) { nodes.Store(&allowed) }

func place(mapping []byte) {
	if allowed := nodes.Load(); allowed != nil && len(*allowed) > 0 {
		_ = numa.Bind(mapping, *allowed...) // each has been tried
	}
}

// NewOnNode returns an arena whose memory is on one node, whatever KeepTo has said.
func NewOnNode(size, node int) (*Arena, error) {
	a, err := newCommitted(size, unix.MAP_NORESERVE)
	if err != nil {
		return nil, err
	}
	if err := numa.Bind(a.mapping, node); err != nil {
		return nil, errors.Join(err, a.Close())
	}
	a.PreferHugePages()
	return a, nil
}
