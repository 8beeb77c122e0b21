package arena

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unsafe"

	"nhcd/internal/testenv"
)

// pretend gives one of the kernel's sizes another value until the test ends.
func pretend(t *testing.T, size *int, value int) {
	actual := *size
	*size = value
	t.Cleanup(func() { *size = actual })
}

func newArena(t *testing.T, create func(int) (*Arena, error), size int) *Arena {
	a, err := create(size)
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, a.Close()) })
	return a
}

// flagsAt returns the VmFlags of the mapping that holds a byte.
func flagsAt(t *testing.T, b *byte) []string {
	text, err := os.ReadFile("/proc/self/smaps")
	testenv.Must(t, err)
	address, within := uintptr(unsafe.Pointer(b)), false
	for line := range strings.Lines(string(text)) {
		var start, end uintptr
		if _, err := fmt.Sscanf(line, "%x-%x", &start, &end); err == nil {
			within = start <= address && address < end
		} else if flags, ok := strings.CutPrefix(line, "VmFlags:"); ok && within {
			return strings.Fields(flags)
		}
	}
	t.Fatalf("nothing is mapped at %#x", address)
	return nil
}

func needHugePages(t *testing.T) {
	if _, err := os.Stat("/sys/kernel/mm/transparent_hugepage"); err != nil {
		t.Skip("the kernel has no transparent huge pages")
	}
}

func TestHugePagesOver2MiBAreDeclined(t *testing.T) {
	needHugePages(t)
	for _, c := range []struct {
		size      int
		preferred bool
		want      string // hg asks for them, and nh declines them
	}{
		{2 << 20, false, ""}, {2 << 20, true, "hg"}, {32 << 20, true, "nh"}, {512 << 20, false, "nh"}, {512 << 20, true, "nh"},
	} {
		pretend(t, &kernelHugePageSize, c.size)
		for _, a := range []*Arena{newArena(t, New, 4<<20), newArena(t, NewGrowable, 4<<20)} {
			if c.preferred {
				a.PreferHugePages()
			}
			for _, at := range []int{0, len(a.Bytes) - 1} {
				advice := slices.DeleteFunc(flagsAt(t, &a.Bytes[at]), func(flag string) bool { return flag != "hg" && flag != "nh" })
				if strings.Join(advice, " ") != c.want {
					t.Errorf("%+v: byte %d has the advice %q", c, at, advice)
				}
			}
		}
	}
}

func TestHugePageSizeIsReadOrElseFollowsFromThePageSize(t *testing.T) {
	path := filepath.Join(t.TempDir(), "hpage_pmd_size")
	for page, want := range map[int]int{4 << 10: 2 << 20, 16 << 10: 32 << 20, 64 << 10: 512 << 20} {
		pretend(t, &pageSize, page)
		if got := readHugePageSize(path); got != want {
			t.Errorf("pages of %d bytes give huge ones of %d", page, got)
		}
	}
	testenv.Must(t, os.WriteFile(path, []byte("1048576\n"), 0o600))
	if got := readHugePageSize(path); got != 1<<20 {
		t.Errorf("read %d", got)
	}
}

// On Linux a page that has been returned reads as zeros.
func TestShrinkingInSmallStepsReturnsEveryUnusedPage(t *testing.T) {
	const size, step, kept = 1 << 20, 16 << 10, 80 << 10
	for _, page := range []int{4 << 10, 16 << 10, 64 << 10} {
		if page < os.Getpagesize() {
			continue
		}
		pretend(t, &pageSize, page)
		a := newArena(t, New, size)
		copy(a.Bytes, bytes.Repeat([]byte{1}, size))
		for end := size; end > kept; end -= step {
			a.Release(end-step, end)
		}
		if left := bytes.Count(a.Bytes, []byte{1}); left >= kept+page || bytes.Contains(a.Bytes[:kept], []byte{0}) {
			t.Errorf("with pages of %d bytes, %d bytes are left for the %d in use", page, left, kept)
		}
	}
}
