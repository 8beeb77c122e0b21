package load

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"runtime"

	"nhcd/internal/arena"
)

const (
	keySize = 16
	// A value starts with its key's number and its version. The rest is a stretch of
	// random bytes that those two choose.
	stampSize = 8
	offsets   = 4093
)

// A Shape is the size of a value, which is 8 or more, and the seconds that it lives.
type Shape struct{ Size, TTL int }

// Keys remembers what has been stored in one server, across runs.
type Keys struct {
	// Shape gives each version of a key its own. It may be replaced between runs.
	Shape    func(key int, version uint32) Shape
	pattern  []byte
	versions []versions
}

// versions bound what a get of a key may return.
type versions struct{ acknowledged, sent uint32 }

// NewKeys returns n keys of 16 bytes. Their values never expire, and have a size that a
// later Shape must not exceed.
func NewKeys(n, valueSize int) *Keys {
	k := &Keys{
		Shape:   func(int, uint32) Shape { return Shape{Size: valueSize} },
		pattern: make([]byte, offsets+valueSize),
	}
	// On small pages, to look a key up would be much of the generator's time.
	if table, memory, err := arena.NewSlice[versions](n); err == nil {
		k.versions = table
		memory.PreferHugePages()
		runtime.AddCleanup(k, func(memory *arena.Arena) { _ = memory.Close() }, memory)
	} else {
		k.versions = make([]versions, n)
	}
	_, _ = rand.NewChaCha8([32]byte{}).Read(k.pattern) // never fails
	return k
}

// Len returns the number of keys.
func (k *Keys) Len() int { return len(k.versions) }

// AppendKey appends the name of a key.
func AppendKey(dst []byte, key int) []byte {
	// Spreads the number's eight nibbles over eight letters, without a loop.
	n := uint64(uint32(key))
	n = (n | n<<16) & 0x0000ffff0000ffff
	n = (n | n<<8) & 0x00ff00ff00ff00ff
	n = (n | n<<4) & 0x0f0f0f0f0f0f0f0f
	return binary.BigEndian.AppendUint64(append(dst, "benchkey"...), n+0x6161616161616161)
}

func (k *Keys) body(key int, version uint32, size int) []byte {
	return k.pattern[(uint32(key)*31+version*17)%offsets:][:size-stampSize]
}

func (k *Keys) appendValue(dst []byte, key int, version uint32, size int) []byte {
	dst = binary.LittleEndian.AppendUint64(dst, uint64(key)<<32|uint64(version))
	return append(dst, k.body(key, version, size)...)
}

// bodyAfter returns what must follow the stamp of a value of some size. It fails unless that is the key's own,
// and no older than the version that had been acknowledged when it was asked for.
func (k *Keys) bodyAfter(stamp uint64, size, key int, oldest uint32) ([]byte, error) {
	switch owner, version := int(stamp>>32), uint32(stamp); {
	case owner != key:
		return nil, fmt.Errorf("key %d has the value of key %d", key, owner)
	case version < oldest || version > oldest && version > k.versions[key].sent: // which spares most a cache miss
		return nil, fmt.Errorf("key %d has version %d, not one from %d to %d", key, version, oldest, k.versions[key].sent)
	case size != k.Shape(key, version).Size:
		return nil, damaged(key)
	default:
		return k.body(key, version, size), nil
	}
}

func damaged(key int) error { return fmt.Errorf("key %d has a damaged value", key) }
