package item

import (
	"strings"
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
	const start = "\x08\x07\x06\x05\x04\x03\x02\x01" + "\x0d\x0c\x0b\x0a" + "\x13\x12\x11" + "\x03"
	for meta, head := range map[Meta]string{
		{ValueSize: 2}: start + "\x02\x00" + "key",
		{ValueSize: 1022, Marks: Stale | Base64Key}:          start + "\xfe\x2b" + "key",
		{ValueSize: 1023, Marks: Claimed, Flags: 0xf1f2f3f4}: start + "\xff\x17" + "key" + "\xf4\xf3\xf2\xf1" + "\xff\x03\x00\x00",
	} {
		meta.CAS, meta.Expiry, meta.Accessed = 0x0102030405060708, 0x0a0b0c0d, 0x111213
		value := strings.Repeat("v", meta.ValueSize)
		if got := encode("key", value, meta); string(got) != head+value {
			t.Errorf("%+v: encoded as %.40q, want %q", meta, got, head)
		}
		record, ok := Decode([]byte(head + value + "what follows"))
		if !ok || record.Meta() != meta || string(record.Key()) != "key" || string(record.Value()) != value {
			t.Errorf("%+v: decoded as %.40q", meta, record)
		}
		for size := range record {
			if _, ok := Decode(record[:size:size]); ok {
				t.Errorf("%+v: its first %d bytes passed for a record", meta, size)
			}
		}
	}
}

func TestLongestHeadIsMaxHeadSize(t *testing.T) {
	if got := encode(strings.Repeat("k", MaxKeySize), strings.Repeat("v", 2000), Meta{Flags: 1}).HeadSize(); got != MaxHeadSize {
		t.Errorf("head size is %d, want %d", got, MaxHeadSize)
	}
}

func TestIdleTimeSurvivesTheWrapOfItsBits(t *testing.T) {
	const accessed = 5<<24 - 10
	record := encode("key", "", Meta{})
	record.Access(accessed)
	if meta := record.Meta(); meta.Idle(accessed+1000) != 1000 || meta.Idle(accessed-1) != 0 || string(record.Key()) != "key" {
		t.Errorf("idle for %d s, and for %d s just before", meta.Idle(accessed+1000), meta.Idle(accessed-1))
	}
}

func TestItemDiesAtItsExpiryUnlessThatIsZero(t *testing.T) {
	if Expired(0, 100) || Expired(101, 100) || !Expired(100, 100) {
		t.Errorf("at time 100, expired: 0 %v, 101 %v, 100 %v", Expired(0, 100), Expired(101, 100), Expired(100, 100))
	}
}
