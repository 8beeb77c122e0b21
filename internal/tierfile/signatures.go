package tierfile

import (
	"bytes"

	"nhcd/internal/seglog"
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
		{"a NILFS file system", "\x34\x34", []int64{1030}},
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

// checkSignatures returns an error if the file has another format's, anywhere but within
// something that one of our checksums covers.
func (f *File) checkSignatures(labels []byte) error {
	for _, s := range signatures(f.FoundSize) {
		for _, at := range s.at {
			found := make([]byte, len(s.magic))
			if at < 0 || at < int64(len(labels)) && isIntact(labels[at/labelSize*labelSize:][:labelSize]) {
				continue
			}
			if err := f.readAt(found, at); err != nil {
				return err
			}
			if bytes.Equal(found, []byte(s.magic)) && !f.isInRecord(at) {
				return f.errForeign(s.format)
			}
		}
	}
	return nil
}

// isInRecord reports whether an offset may be within an item, whose value can be anything.
func (f *File) isInRecord(at int64) bool {
	if f.Found == nil || at < f.Found.Geometry.Start {
		return false
	}
	g := f.Found.Geometry
	if g.Segments == 0 {
		return f.Found.Run != 0 // a memory file is only ever read by the checksums of its frames
	}
	start, segment := g.SegmentAround(at), make([]byte, g.SegmentSize)
	return f.readAt(segment, start) == nil && seglog.HasFrameAt(segment, g.Salt, int(at-start))
}
