package item

import (
	"bytes"
	"testing"
)

func encode(key, value string, m Meta) Record {
	m.ValueSize = len(value)
	record := make(Record, Size([]byte(key), m))
	copy(record[PutHead(record, []byte(key), m):], value)
	return record
}

// Lower tiers store these bytes, so they may never change.
func TestEncodingIsAsDocumented(t *testing.T) {
	for flags, want := range map[uint32]string{
		0:          "\x08\x07\x06\x05\x04\x03\x02\x01" + "\x0d\x0c\x0b\x0a" + "\x02\x00\x00\x00" + "\x03\x00" + "key" + "vv",
		0xf1f2f3f4: "\x08\x07\x06\x05\x04\x03\x02\x01" + "\x0d\x0c\x0b\x0a" + "\x02\x00\x00\x00" + "\x03\x01" + "key\xf4\xf3\xf2\xf1" + "vv",
	} {
		meta := Meta{CAS: 0x0102030405060708, Expiry: 0x0a0b0c0d, Flags: flags, ValueSize: 2}
		if got := encode("key", "vv", meta); string(got) != want {
			t.Errorf("flags %#x: encoded as %q, want %q", flags, got, want)
		}
		record := Record(want + "what follows")
		if record.Meta() != meta || string(record.Key()) != "key" || string(record.Value()) != "vv" || record.Size() != len(want) {
			t.Errorf("flags %#x: decoded as %+v, %q, %q", flags, record.Meta(), record.Key(), record.Value())
		}
	}
}

func TestLongestHeadIsMaxHeadSize(t *testing.T) {
	key := bytes.Repeat([]byte{'k'}, MaxKeySize)
	if got := encode(string(key), "", Meta{Flags: 1}).HeadSize(); got != MaxHeadSize {
		t.Errorf("head size is %d, want %d", got, MaxHeadSize)
	}
}

func TestItemDiesAtItsExpiryUnlessThatIsZero(t *testing.T) {
	if Expired(0, 100) || Expired(101, 100) || !Expired(100, 100) {
		t.Errorf("at time 100, expired: 0 %v, 101 %v, 100 %v", Expired(0, 100), Expired(101, 100), Expired(100, 100))
	}
}
