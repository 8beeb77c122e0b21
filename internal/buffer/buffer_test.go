package buffer

import (
	"testing"

	"nhcd/internal/arena"
)

func TestBuffersSuitDirectIO(t *testing.T) {
	for _, size := range []int{0, 1, 1024, 1025, 4096, 40_000, 1 << 20} {
		b := Get(size)
		if len(b) != 0 || cap(b) < size {
			t.Fatalf("Get(%d) has length %d and capacity %d", size, len(b), cap(b))
		}
		if whole := b[:cap(b)]; len(arena.Align(whole, min(cap(b), pageSize))) != len(whole) {
			t.Errorf("Get(%d) is not aligned", size)
		}
		Put(b)
	}
}

func TestAppendKeepsContentsWhileGrowing(t *testing.T) {
	var got, want []byte
	for i := range 3000 {
		data := []byte{byte(i), byte(i >> 8), 7}
		got, want = Append(got, data), append(want, data...)
	}
	if string(got) != string(want) {
		t.Error("the contents differ from those of the built-in append")
	}
}
