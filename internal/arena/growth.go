package arena

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

// An arena grows in place, as its users hold pointers into it:
//
//	| committed: may be touched | reserved: addresses alone     |
//	0                                                  len(Bytes)
//
// Under vm.overcommit_memory=2 or RLIMIT_DATA, all that may be written is charged, whether it
// is touched or not. So the reserved part allows no access until it is committed.

// Reserve returns an arena of size bytes, none of which are committed.
func Reserve(size int) (*Arena, error) { return reserve(size, unix.PROT_NONE, unix.MAP_NORESERVE) }

// NewGrowable returns an arena with size bytes committed and, if the system allows, the
// addresses to grow into. Unless the system is strict, it may be larger than the memory.
func NewGrowable(size int) (*Arena, error) {
	a, err := Reserve(size + spareAddresses(size))
	if err != nil {
		if a, err = Reserve(size); err != nil { // growth is optional
			return nil, err
		}
	}
	if err := Commit(Prefix{a, size}); err != nil {
		return nil, errors.Join(err, a.Close())
	}
	return a, nil
}

// spareAddresses returns by how much an arena of some size may grow. That is a small share of
// RLIMIT_AS at most, as the heap, the threads and the mapped files come later.
func spareAddresses(size int) int {
	const growth, floor, ceiling, limitShare = 64, 64 << 30, 1 << 40, 32
	var limit unix.Rlimit
	_ = unix.Getrlimit(unix.RLIMIT_AS, &limit) // fails only for a bad argument
	return max(0, min(min(max(size*growth, floor), ceiling)-size, int(limit.Cur/limitShare)))
}

// A Prefix is the first Size bytes of an arena.
type Prefix struct {
	Of   *Arena
	Size int
}

// Commit makes a prefix of each of some arenas usable. If one is refused, none of them grows.
// What is committed stays so until Close. Calls for one arena must not overlap.
func Commit(prefixes ...Prefix) error {
	for i, p := range prefixes {
		if err := p.allow(); err != nil {
			for _, allowed := range prefixes[:i] {
				err = errors.Join(err, allowed.revoke())
			}
			return err
		}
	}
	for _, p := range prefixes {
		p.Of.committed = max(p.Of.committed, p.Size)
	}
	return nil
}

func (p Prefix) allow() error {
	if p.Size > len(p.Of.Bytes) {
		return fmt.Errorf("cannot grow to %d bytes of memory: there are addresses for %d", p.Size, len(p.Of.Bytes))
	}
	if added := p.Of.pages(p.Of.committed, p.Size); len(added) > 0 {
		if err := unix.Mprotect(added, unix.PROT_READ|unix.PROT_WRITE); err != nil {
			return fmt.Errorf("cannot reserve %d bytes of memory: %w", p.Size, err)
		}
	}
	return nil
}

func (p Prefix) revoke() error {
	added := p.Of.pages(p.Of.committed, p.Size)
	if len(added) == 0 {
		return nil
	}
	defer adviseHugePages(added, p.Of.huge) // the fresh pages have no advice
	return discard(added)
}
