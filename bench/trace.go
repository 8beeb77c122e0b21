package main

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/ulikunitz/xz"

	"nhcd/bench/internal/traffic"
)

// A trace is a sequence of keys, renumbered from zero in order of appearance.
type trace struct {
	name     string
	requests []uint32
	keys     int
}

// valueSize makes all items come to 128 MiB, as a trace has keys alone.
func (t *trace) valueSize() int { return min(max(128<<20/t.keys, 32), 64<<10) }

// readTraces reads up to some requests of each trace in --traces.
func (l *lab) readTraces(requests int) ([]*trace, error) {
	paths, _ := filepath.Glob(filepath.Join(l.traces, "*.trace*")) // a bad pattern matches nothing
	if l.traces == "" || len(paths) == 0 {
		return nil, errors.New("--traces: name a folder that holds .trace or .trace.xz files")
	}
	traces := make([]*trace, len(paths))
	for i, path := range paths {
		var err error
		if traces[i], err = readTrace(path, requests); err != nil {
			return nil, err
		}
	}
	return traces, nil
}

// readTrace reads the start of a file of big-endian 32-bit keys, which may be
// compressed by xz.
func readTrace(path string, requests int) (*trace, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	var source io.Reader = bufio.NewReader(file)
	if strings.HasSuffix(path, ".xz") {
		if source, err = xz.NewReader(source); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
	}
	data, err := io.ReadAll(io.LimitReader(source, 4*int64(requests)))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if len(data) == 0 || len(data)%4 != 0 {
		return nil, fmt.Errorf("%s: %d bytes are not a sequence of 32-bit keys", path, len(data))
	}

	t := new(trace)
	t.name, _, _ = strings.Cut(filepath.Base(path), ".")
	numbers := make(map[uint32]uint32)
	for ; len(data) > 0; data = data[4:] {
		key := binary.BigEndian.Uint32(data)
		if _, seen := numbers[key]; !seen {
			numbers[key] = uint32(len(numbers))
		}
		t.requests = append(t.requests, numbers[key])
	}
	t.keys = len(numbers)
	return t, nil
}

// traceSizes are what a trace's values are given, as it has none.
var traceSizes = []string{"equal", "varied"}

// recipe has values of which a cache holds some percent.
func (t *trace) recipe(sizes string, cache, percent int) traffic.Recipe {
	return traffic.Recipe{Name: fmt.Sprintf("%s, %s, %d%%", t.name, sizes, percent), Make: func() *traffic.Load {
		return traffic.OfTrace(t.requests, cache, percent, sizes == "varied")
	}}
}
