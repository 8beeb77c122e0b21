// Package numa places memory on the nodes of a machine. CXL memory is a node that has no CPU.
package numa

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// ErrUnsupported is for a system that has no such nodes.
var ErrUnsupported = errors.New("this system has no NUMA nodes; remove the key, and give a path")

// MaxNodes is Linux's limit.
const MaxNodes = 1024

const sysfs = "/sys/devices/system/node"

// Size returns the bytes of memory that a node has.
func Size(node int) (int64, error) {
	text, err := os.ReadFile(fmt.Sprintf("%s/node%d/meminfo", sysfs, node))
	if err != nil {
		nodes, unknown := os.ReadFile(sysfs + "/has_memory")
		if unknown != nil {
			return 0, ErrUnsupported
		}
		return 0, fmt.Errorf("there is no node %d; this machine has memory on %s", node, bytes.TrimSpace(nodes))
	}
	var kibibytes int64
	_, total, _ := strings.Cut(string(text), "MemTotal:")
	_, err = fmt.Sscan(total, &kibibytes)
	return kibibytes << 10, err
}

// Share divides some bytes among nodes, in proportion to their sizes.
func Share(size int64, nodes []int) (shares []int64, err error) {
	var total int64
	for _, node := range nodes {
		own, err := Size(node)
		if err == nil && own == 0 {
			err = fmt.Errorf("node %d has no memory; if it is CXL, bring that online as system RAM with daxctl", node)
		}
		if err == nil {
			err = tryBinding(node)
		}
		if err != nil {
			return nil, err
		}
		shares, total = append(shares, own), total+own
	}
	if size > total {
		return nil, fmt.Errorf("the nodes have %d MiB, and the tier is to have %d; lower its size", total>>20, size>>20)
	}
	for i := range shares {
		shares[i] = int64(float64(size) * float64(shares[i]) / float64(total))
	}
	return shares, nil
}

// Others returns the nodes that have memory, but for some.
func Others(nodes []int) (others []int) {
	entries, _ := os.ReadDir(sysfs) // then there are none
	for _, entry := range entries {
		var node int
		if _, err := fmt.Sscanf(entry.Name(), "node%d", &node); err != nil || slices.Contains(nodes, node) {
			continue
		}
		if size, _ := Size(node); size > 0 && tryBinding(node) == nil { // one that cannot be told is of no use
			others = append(others, node)
		}
	}
	return others
}

func tryBinding(node int) error {
	page, err := unix.Mmap(-1, 0, os.Getpagesize(), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return err
	}
	return errors.Join(Bind(page, node), unix.Munmap(page))
}
