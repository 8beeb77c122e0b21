package arena

import (
	"slices"
	"testing"

	"nhcd/internal/testenv"
)

func isWritable(t *testing.T, a *Arena, at int) bool {
	return slices.Contains(flagsAt(t, &a.Bytes[at]), "wr")
}

func TestOnlyWhatIsCommittedIsWritable(t *testing.T) {
	const size = 1<<20 + 100
	a := newArena(t, NewGrowable, size)
	if a.Bytes[size-1] = 1; isWritable(t, a, size+pageSize) {
		t.Error("more than the size is committed")
	}
	for _, n := range []int{2 * size, size / 2} {
		testenv.Must(t, Commit(Prefix{a, n}))
		if a.Bytes[size-1] != 1 || !isWritable(t, a, 2*size-1) || isWritable(t, a, 2*size+pageSize) {
			t.Errorf("after a commit of %d, the arena is not whole up to %d and closed beyond", n, 2*size)
		}
	}
	testenv.Must(t, Commit(Prefix{a, 200 * size}))
	a.Bytes[200*size-1] = 1
}

func TestRefusedCommitLeavesEveryArenaAsItWas(t *testing.T) {
	needHugePages(t)
	const size = 1<<20 + 100
	for hugePage, advice := range map[int]string{2 << 20: "hg", 512 << 20: "nh"} {
		pretend(t, &kernelHugePageSize, hugePage)
		a, small := newArena(t, NewGrowable, size), newArena(t, Reserve, size)
		a.PreferHugePages()
		a.Bytes[size-1] = 1
		if Commit(Prefix{a, 4 * size}, Prefix{small, size + 1}) == nil {
			t.Fatal("an arena grew beyond its addresses")
		}
		if flags := flagsAt(t, &a.Bytes[2*size]); a.Bytes[size-1] != 1 || slices.Contains(flags, "wr") || !slices.Contains(flags, advice) {
			t.Errorf("the last byte is %d, and what follows has the flags %q", a.Bytes[size-1], flags)
		}
		testenv.Must(t, Commit(Prefix{a, 4 * size}))
		a.Bytes[4*size-1] = 1
	}
}
