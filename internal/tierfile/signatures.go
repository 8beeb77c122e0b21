package tierfile

import (
	"errors"

	"nhcd/internal/seglog"
	"nhcd/internal/tier"
)

// A signature is how a format is recognised. Many leave the start of a disk alone, and with it
// one of our labels or both.
type signature struct {
	format string
	magic  string
	at     []int64
}

const raidMagic = "\xfc\x4e\x2b\xa9"

func signatures(size int64) []signature {
	return []signature{
		{"a partition table or a boot sector", "\x55\xaa", []int64{510}},
		{"a partition table", "EFI PART", []int64{512, 4096}},
		{"an LVM volume", "LABELONE", []int64{0, 512, 1024, 1536}},
		{"a member of a RAID", raidMagic, []int64{0, 4096, (size - 8<<10) &^ (4<<10 - 1), size&^(64<<10-1) - 64<<10}},
		{"an encrypted volume", "LUKS\xba\xbe", []int64{0}},
		{"an encrypted volume", "SKUL\xba\xbe", []int64{16 << 10}},
		{"swap space", "SWAPSPACE2", []int64{4086, 8182, 16374, 65526}},
		{"a bcache device", "\xc6\x85\x73\xf6", []int64{4096 + 24}},
		{"a DRBD device", "\x83\x74\x02", []int64{size&^(4<<10-1) - 4<<10 + 60}},
		{"a Ceph device", "bluestore block device", []int64{0}},
		{"a ZFS pool", "\x0c\xb1\xba\x00\x00\x00\x00\x00", []int64{128 << 10, 384 << 10}},
		{"a ZFS pool", "\x11\x7a\x0c\xb1\x7a\xda\x10\x02", []int64{128<<10 - 40, 384<<10 - 40}},
		{"an ext file system", "\x53\xef", []int64{1080}},
		{"an XFS file system", "XFSB", []int64{0}},
		{"a btrfs file system", "_BHRfS_M", []int64{64<<10 + 64}},
		{"an F2FS file system", "\x10\x20\xf5\xf2", []int64{1024}},
		{"an EROFS file system", "\xe2\xe1\xf5\xe0", []int64{1024}},
		{"a Minix file system", "\x8f\x13", []int64{1040}},
		{"a JFS file system", "JFS1", []int64{32 << 10}},
		{"a ReiserFS file system", "ReIsEr", []int64{8<<10 + 52, 64 << 10, 64<<10 + 52}},
		{"a GFS2 file system", "\x01\x16\x19\x70", []int64{64 << 10}},
		{"an OCFS2 file system", "OCFSV2", []int64{1024, 2048, 4096, 8192}},
		{"a UFS file system", "\x54\x19\x01\x00", []int64{8<<10 + 1372}},
		{"a UFS file system", "\x19\x01\x54\x19", []int64{64<<10 + 1372, 256<<10 + 1372}},
		{"an ISO 9660 file system", "CD001", []int64{32<<10 + 1}},
		{"a UDF file system", "BEA01", []int64{32<<10 + 1}},
	}
}

// eachSignature visits the signatures that the file has, other than within an item of a tier
// with some layout, as a value can be anything.
func (f *File) eachSignature(g tier.Geometry, visit func(s signature, at int64) error) error {
	for _, s := range signatures(f.size) {
		for _, at := range s.at {
			found := make([]byte, len(s.magic))
			err := f.readAt(found, max(at, 0))
			if err == nil && at >= 0 && string(found) == s.magic && !f.isInRecord(g, at) {
				err = visit(s, at)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (f *File) isInRecord(g tier.Geometry, at int64) bool {
	if g.Start == 0 || at < g.Start || g.Segments == 0 {
		return g.Start > 0 && at >= g.Start // a memory file has items anywhere
	}
	start, segment := g.SegmentAround(at), make([]byte, g.Capacity())
	return at >= start && f.readAt(segment, start) == nil && seglog.IsWrittenAt(segment, g.Salt, int(at-start))
}

// checkSignatures returns an error if the file has another format's, anywhere but within
// something that one of our checksums covers.
func (f *File) checkSignatures(labels []byte) error {
	var g tier.Geometry
	if f.Found != nil {
		g = f.Found.Geometry
	}
	return f.eachSignature(g, func(s signature, at int64) error {
		if at < int64(len(labels)) && isIntact(labels[at/labelSize*labelSize:][:labelSize]) {
			return nil
		}
		return f.errForeign(errors.New(s.format))
	})
}

// ClearSignatures zeroes what is left of old values that could pass for another format's
// signature at the next start. It is for a tier that is not being written to.
func (f *File) ClearSignatures(g tier.Geometry) error {
	return f.eachSignature(g, func(s signature, at int64) error {
		if at < g.Start {
			return nil
		}
		const aligned = 16 // for a DAX mapping
		from := at &^ (aligned - 1)
		around := make([]byte, (at+int64(len(s.magic))-from+aligned-1)&^(aligned-1))
		if err := f.readAt(around, from); err != nil {
			return err
		}
		clear(around[at-from:][:len(s.magic)])
		return f.writeDurably(around, from)
	})
}
