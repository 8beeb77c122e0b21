package memtier

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"

	"nhcd/internal/arena"
	"nhcd/internal/index"
	"nhcd/internal/testenv"
)

// isChild runs the test again in a process of its own, as a limit holds for a whole one, and
// reports whether this is that process.
func isChild(t *testing.T) bool {
	const variable = "MEMTIER_TEST_CHILD"
	if testenv.RaceDetector {
		t.Skip("the race detector's own memory counts against the limits")
	}
	if os.Getenv(variable) != "" {
		return true
	}
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), variable+"=1")
	if output, err := child.CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, output)
	}
	return false
}

// mapped returns the bytes that the process has under a name, such as VmData.
func mapped(t *testing.T, name string) (bytes int64) {
	status, err := os.ReadFile("/proc/self/status")
	testenv.Must(t, err)
	_, line, _ := strings.Cut(string(status), name+":")
	_, err = fmt.Sscan(line, &bytes)
	testenv.Must(t, err)
	return bytes << 10
}

func limit(t *testing.T, resource int, bytes int64) {
	testenv.Must(t, unix.Setrlimit(resource, &unix.Rlimit{Cur: uint64(bytes), Max: uint64(bytes)}))
}

// VmData and RLIMIT_DATA count what vm.overcommit_memory=2 would charge.
func TestOnlyTheSizeIsCharged(t *testing.T) {
	if !isChild(t) {
		return
	}
	const size, slack = 256 << 20, 16 << 20
	before := mapped(t, "VmData")
	dram, err := New(size, xxhash.Sum64)
	testenv.Must(t, err)
	if charged := mapped(t, "VmData") - before; charged > size+slack {
		t.Errorf("a tier of %d bytes is charged %d", size, charged)
	}
	if !dram.Resize(4 * size) {
		t.Error("the tier cannot grow")
	}
}

func TestRefusedGrowthChangesNothing(t *testing.T) {
	if !isChild(t) {
		return
	}
	const size, allowed, slack = 256 << 20, 16 << 30, 16 << 20
	o := newOwner(t, size)
	o.set(0, 1000, 0)
	before, room := mapped(t, "VmData"), o.Room()
	// The items' pages fit, but not the tables too.
	limit(t, unix.RLIMIT_DATA, before-size+allowed-allowed/ghostShare+slack)
	if o.Resize(allowed) {
		t.Fatal("the tier grew beyond the limit")
	}
	if o.Yield(0); o.Room() != room || mapped(t, "VmData") > before+slack || !o.get(0) {
		t.Errorf("the room went from %d to %d, and the charge from %d to %d", room, o.Room(), before, mapped(t, "VmData"))
	}
	if !o.Resize(2 * size) {
		t.Error("a growth within the limit was refused")
	}
}

func TestGrownTierIsUsableToItsEnd(t *testing.T) {
	const size, valueSize = 16 << 20, 1000
	o := newOwner(t, 1<<20)
	if !o.Resize(size) {
		t.Fatal("the tier cannot grow")
	}
	o.Yield(0)
	for n := range 2 * size / valueSize {
		o.set(n, valueSize, 0)
	}
	if used := o.Usage().Bytes; used < size*9/10 {
		t.Errorf("the items take %d bytes", used)
	}
}

func TestIndexKeepsItsLimitWhenGrowthIsRefused(t *testing.T) {
	if !isChild(t) {
		return
	}
	const size = 16 << 20
	ix, err := index.New(size, 30, index.Hooks{Grew: func() {}, Release: func(int, uint64) {}, Overflow: func(int) {}, Birth: func(int, uint64) uint64 { return 0 }})
	testenv.Must(t, err)
	limit(t, unix.RLIMIT_DATA, mapped(t, "VmData")+8*size)
	for _, c := range []struct{ asked, want int64 }{{32 * size, size}, {2 * size, 2 * size}} {
		grew := ix.Resize(c.asked)
		ix.Expect(1 << 30)
		for n := range uint64(c.want / 400) { // one shard grows, and takes the rows for all
			var e index.Entry
			shard := ix.Lock(0)
			shard.Find(n*0x9e3779b9+uint64(c.want), &e)
			shard.Put(&e, 0, n)
			shard.Unlock()
		}
		if grew != (c.asked == c.want) || ix.Bytes() != c.want {
			t.Errorf("Resize(%d) returned %v, and the index then filled %d bytes", c.asked, grew, ix.Bytes())
		}
	}
}

func TestRoomToGrowLeavesLimitedAddressesToOthers(t *testing.T) {
	if !isChild(t) {
		return
	}
	const size, allowed = 64 << 20, 5 << 30 // 64 times the size would just fit
	limit(t, unix.RLIMIT_AS, mapped(t, "VmSize")+allowed)
	o := newOwner(t, size)
	others, err := arena.Reserve(allowed * 9 / 10)
	testenv.Must(t, err)
	testenv.Must(t, others.Close())
	if !o.Resize(2 * size) {
		t.Error("the tier cannot grow at all")
	}
}
