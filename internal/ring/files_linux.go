package ring

import (
	"slices"

	"golang.org/x/sys/unix"
)

// fileReads shares out a context's room among the files, so that one that hangs or is slow holds up no other.
type fileReads struct {
	files  []*file
	slots  [maxFileReads]fileRead // those in flight; a request's tag is its slot
	vacant []uint64
}

type file struct {
	fd, inFlight int
	waiting      []fileRead
}

type fileRead struct {
	file   *file
	buf    []byte
	offset int64
	tag    uint64
}

func (r *fileReads) open() {
	for slot := range uint64(maxFileReads) {
		r.vacant = append(r.vacant, slot)
	}
}

func (r *fileReads) isIdle() bool { return len(r.vacant) == maxFileReads }

// Read implements Queue.
func (r *fileReads) Read(fd int, buf []byte, offset int64, tag uint64) {
	i := slices.IndexFunc(r.files, func(f *file) bool { return f.fd == fd })
	if i < 0 {
		i, r.files = len(r.files), append(r.files, &file{fd: fd})
	}
	f := r.files[i]
	f.waiting = append(f.waiting, fileRead{f, buf, offset, tag})
}

// start appends the requests that there is room for. A file takes at most seven eighths of what the others leave.
func (r *fileReads) start(requests []aioRequest, signal int) []aioRequest {
	for _, f := range r.files {
		n := 0
		for ; n < len(f.waiting) && f.inFlight < 7*len(r.vacant); n++ {
			read, slot := f.waiting[n], r.vacant[len(r.vacant)-1]
			r.slots[slot], r.vacant, f.inFlight = read, r.vacant[:len(r.vacant)-1], f.inFlight+1
			requests = append(requests, aioRequest{
				tag: slot, opcode: aioRead, fd: uint32(f.fd), address: addressOf(&read.buf[0]), length: uint64(len(read.buf)), offset: read.offset,
				ioFlags: unix.RWF_NOWAIT, flags: aioSignals, signalFD: uint32(signal),
			})
		}
		f.waiting = slices.Delete(f.waiting, 0, n)
	}
	return requests
}

// end returns the tag that the read in a slot was given.
func (r *fileReads) end(slot uint64) uint64 {
	read := r.slots[slot]
	read.file.inFlight--
	r.slots[slot], r.vacant = fileRead{}, append(r.vacant, slot)
	return read.tag
}
