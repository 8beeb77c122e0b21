package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"nhcd/internal/testenv"
	"nhcd/internal/version"
)

// installAs puts the program in a new folder, with links to it under other names.
func installAs(t *testing.T, names ...string) (folder string) {
	folder = t.TempDir()
	testenv.Must(t, os.Link(binary, filepath.Join(folder, "nhcd")))
	for _, name := range names {
		testenv.Must(t, os.Symlink("nhcd", filepath.Join(folder, name)))
	}
	return folder
}

func TestUnderMemcachedsNameTheVersionLineIsMemcacheds(t *testing.T) {
	const line = "memcached 1.6.45\n"
	program := filepath.Join(installAs(t, "memcached"), "memcached")
	if output, code := runToEnd(t, program, "-V"); code != 0 || output != line {
		t.Errorf("-V exited with %d, and printed %q", code, output)
	}
	output, code := runToEnd(t, program, "-h")
	if code != 0 || !strings.HasPrefix(output, line+"nhcd "+version.NHCD) || !strings.Contains(output, "--memory-limit") {
		t.Errorf("-h exited with %d, and printed %.200q", code, output)
	}
	if output, _ := runToEnd(t, binary, "-V"); !strings.HasPrefix(output, "nhcd "+version.NHCD) {
		t.Errorf("under its own name, -V printed %q", output)
	}
}
