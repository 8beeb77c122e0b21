package config

import (
	"math"
	"math/bits"
	"slices"

	"github.com/KimMachineGun/automemlimit/memlimit"
	"github.com/pbnjay/memory"

	"nhcd/internal/tierfile"
)

// The process is the dram size, and an overhead beside it:
//
//	| items | index | tiers' buffers | set aside | program, threads | Go heap: clients, movers | sockets |
//	|<-------------- dram size ---------------->|
//	                                 |<------------------------ overhead ------------------------------>|
//
// The overhead has a headroom: a fifth of the dram size, from promisedFrom on, as charts give
// memcached's containers; and what a cgroup's limit leaves. The clients' budget is fitted to
// that, and whatever still exceeds it is set aside from the items.
const (
	promisedFrom = 256 << 20
	// outsideHeap is the mapped program, and the rounding of arenas to huge pages.
	outsideHeap = 16 << 20
	// usualOverhead is all but the clients' budget, in a small server.
	usualOverhead = outsideHeap + 15<<20

	// A thread has a ring's buffers, and some of the Go heap.
	threadRing, threadHeap = 768 << 10, 512 << 10

	leastClientMemory, usualClientMemory = 16 << 20, 128 << 20
)

// memoryLimit returns that of the process's cgroup, or 0.
func memoryLimit() int64 {
	limit, _ := memlimit.FromCgroup() // without one it is 0
	return int64(min(limit, math.MaxInt64))
}

// spareUnderLimit returns what the cgroup's limit leaves beside a dram size.
func (cfg *Config) spareUnderLimit(dram int64) int64 {
	_, onNodes := cfg.NamedNodes()
	switch {
	case cfg.MemoryLimit == 0:
		return math.MaxInt64
	case cfg.itemsCanPageOut:
		return max(cfg.MemoryLimit-onNodes-dram/8, cfg.MemoryLimit/2) // an index of small items
	default:
		return cfg.MemoryLimit - onNodes - dram
	}
}

// SocketMemory returns how much the kernel may hold in the clients' sockets, which a cgroup is
// charged for. It is 0 if there is room for whatever the kernel chooses.
func (cfg *Config) SocketMemory(dram int64) int64 {
	if spare := cfg.spareUnderLimit(dram); spare < 1<<30 {
		return max(spare/4, 8<<20)
	}
	return 0
}

// headroom returns the overhead that the promise allows, and that the cgroup does.
func (cfg *Config) headroom(dram int64) (promised, limited int64) {
	if promised = math.MaxInt64; dram >= promisedFrom && !cfg.clientMemoryIsSet {
		promised = dram / 5
	}
	return promised, cfg.spareUnderLimit(dram) - cfg.SocketMemory(dram)
}

// affordableThreads returns how many an eighth of the headroom pays for. A small cache on a large
// machine would otherwise give its items' memory to threads that it has no use for.
func affordableThreads(headroom int64) int {
	const memcachedsDefault = 4
	return int(max(headroom/8/(threadRing+threadHeap), memcachedsDefault))
}

func (cfg *Config) readClientMemory(top section) {
	const key = "client_memory"
	if text, ok := top.scalar(key); ok {
		cfg.clientMemoryIsSet = fold(text) != "auto"
	}
	if cfg.clientMemoryIsSet {
		top.size(key, &cfg.ClientMemory, 1<<20, 1<<40)
	} else {
		top.note(key, "auto # "+formatSize(cfg.ClientMemory))
	}
}

// fitMemory settles threads and client_memory, unless they are given, and warns of what cannot fit.
func (cfg *Config) fitMemory() {
	dram := cfg.Tiers[0].Size
	cfg.itemsCanPageOut = cfg.MemoryFile != "" && !tierfile.IsInMemory(cfg.MemoryFile)
	promised, limited := cfg.headroom(dram)
	if cfg.Threads == 0 {
		cfg.Threads = min(cpus, affordableThreads(min(promised, limited)))
	}
	if !cfg.clientMemoryIsSet {
		cfg.ClientMemory = min(max(min(promised, limited)-usualOverhead, leastClientMemory), usualClientMemory) &^ (1<<20 - 1)
	}

	const usualHeap = 5 << 20
	overhead, threads := cfg.overhead(usualHeap, 0), int64(cfg.Threads)*(threadRing+threadHeap)
	switch total := int64(memory.TotalMemory()); {
	case overhead-limited > dram/10:
		cfg.warn("the memory limit of %d MiB cannot hold a dram size of %d MiB and %d MiB beside it, so items get less; raise the limit, or lower the size (-m)",
			cfg.MemoryLimit>>20, dram>>20, (overhead+cfg.SocketMemory(dram))>>20)
	case overhead-promised > dram/10 && threads > cfg.ClientBudget()-cfg.ClientMemory:
		cfg.warn("%d threads take %d MiB, some of it from the items; lower threads (-t), or set client_memory", cfg.Threads, threads>>20)
	case overhead-promised > dram/2:
		cfg.warn("buffers for items of %s take %d MiB, so the process may outgrow 1.2 times the dram size; lower max_item_size (-I)",
			formatSize(int64(cfg.MaxItemSize)), cfg.ClientBudget()>>20)
	case overhead-promised > dram/10:
		cfg.warn("buffers for items of %s take %d MiB, some of it from the items; lower max_item_size (-I), or set client_memory",
			formatSize(int64(cfg.MaxItemSize)), cfg.ClientBudget()>>20)
	case total > 0 && dram > total && !cfg.itemsCanPageOut:
		cfg.warn("the dram size (-m) of %d MiB is more than this machine's %d MiB, so a full cache would be killed", dram>>20, total>>20)
	}
}

// ClientBudget returns the memory for all clients' buffers. Whatever is configured, it has room
// for the largest request and reply.
func (cfg *Config) ClientBudget() int64 {
	return max(cfg.ClientMemory, 4*int64(cfg.MaxItemSize), leastClientMemory)
}

// ClientAllowance returns how much of it a connection may hold without asking. Together they
// get a quarter, unless that would not do for one small request each.
func (cfg *Config) ClientAllowance() int {
	const least, most = 4 << 10, 32 << 10
	return 1 << (bits.Len64(uint64(min(max(cfg.ClientBudget()/4/int64(cfg.MaxConnections), least), most))) - 1)
}

// HeapLimit returns what the Go heap needs with some connections, given what it took at the start.
func (cfg *Config) HeapLimit(started int64, connections int) int64 {
	perConnection := int64(2 << 10)
	if slices.ContainsFunc(cfg.Listen, func(a Address) bool { return a.Verify != "" }) {
		perConnection += 64 << 10
	}
	allowances := max(0, int64(connections*cfg.ClientAllowance())-cfg.ClientBudget()/4)
	movers := int64(len(cfg.Tiers)-1) * (2<<20 + 2*int64(cfg.MaxItemSize))
	return started + cfg.ClientBudget() + allowances + int64(connections)*perConnection + int64(cfg.Threads)*threadHeap + movers + 3<<20
}

func (cfg *Config) overhead(started int64, connections int) int64 {
	return cfg.HeapLimit(started, connections) + outsideHeap + int64(cfg.Threads)*threadRing
}

// SetAside returns how much of a dram size the items must do without. Only a cgroup's limit
// takes more than half.
func (cfg *Config) SetAside(dram, started int64, connections int) int64 {
	promised, limited := cfg.headroom(dram)
	if cfg.itemsCanPageOut {
		limited = math.MaxInt64
	}
	overhead := cfg.overhead(started, connections)
	return max(0, min(overhead-promised, dram/2), overhead-limited)
}
