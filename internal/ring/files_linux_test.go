package ring

import "testing"

func TestFileThatHangsLeavesRoomForOthers(t *testing.T) {
	var reads fileReads
	reads.open()
	buf := make([]byte, 1)
	for fd := range 2 {
		for range 2 * maxFileReads {
			reads.Read(fd, buf, 0, 1)
		}
		reads.start(nil, 0)
	}
	const healthy, tag = 9, 77
	for range 2 * maxFileReads {
		reads.Read(healthy, buf, 0, tag)
		if started := reads.start(nil, 0); len(started) != 1 || started[0].fd != healthy || reads.end(started[0].tag) != tag {
			t.Fatalf("it has started %+v", started)
		}
	}
}
