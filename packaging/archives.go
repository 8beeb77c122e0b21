package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto/md5"
	"fmt"
	"io"
	"path"
	"time"

	"nhcd/internal/version"
)

const plain, executable = 0o644, 0o755

// depends has the programs that the maintainer scripts call: useradd and deb-systemd-invoke.
const depends = "passwd, init-system-helpers (>= 1.54~)"

// built is the time of every file, so that one checkout always gives the same packages.
var built = time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)

type file struct {
	name string
	mode int64
	data []byte
}

func under(folder string, files ...file) (moved []file) {
	for _, f := range files {
		moved = append(moved, file{folder + "/" + f.name, f.mode, f.data})
	}
	return moved
}

func (c *contents) tarball(folder string) []byte {
	return archive(under(folder, append([]file{
		{"nhcd", executable, c.program}, {"config.yaml", plain, c.config}, {"nhcd.1", plain, manPage()},
		{"nhcd.service", plain, embedded("nhcd.service")}, {"LICENCES.txt", plain, c.licences},
	}, c.docs...)...))
}

// deb returns an ar archive of the three members that deb(5) describes.
func (c *contents) deb(arch, maintainer string) []byte {
	data := append([]file{
		{"usr/bin/nhcd", executable, c.program},
		{"etc/nhcd/config.yaml", plain, embedded("config.yaml")},
		{"lib/systemd/system/nhcd.service", plain, embedded("nhcd.service")},
		{"usr/share/man/man1/nhcd.1.gz", plain, compress(manPage())},
		{"usr/share/doc/nhcd/copyright", plain, c.licences},
	}, under("usr/share/doc/nhcd", c.docs...)...)
	var sums []byte
	size := 0
	for _, f := range data {
		sums, size = fmt.Appendf(sums, "%x  %s\n", md5.Sum(f.data), f.name), size+len(f.data)
	}
	control := []file{
		{"control", plain, fmt.Appendf(nil, `Package: nhcd
Version: %s
Architecture: %s
Maintainer: %s
Installed-Size: %d
Depends: %s
Section: database
Priority: optional
Description: memcached replacement with DRAM, persistent memory and flash tiers
 nhcd speaks memcached's protocols and takes its flags. It sheds reads from an
 overloaded tier to the one below, and restarts warm, also after a crash.
`, version.NHCD, arch, maintainer, size>>10, depends)},
		{"conffiles", plain, []byte("/etc/nhcd/config.yaml\n")},
		{"md5sums", plain, sums},
	}
	for _, script := range []string{"postinst", "prerm", "postrm"} {
		control = append(control, file{script, executable, embedded(script)})
	}

	deb := []byte("!<arch>\n")
	for _, member := range []file{
		{"debian-binary", plain, []byte("2.0\n")},
		{"control.tar.gz", plain, archive(under(".", control...))},
		{"data.tar.gz", plain, archive(under(".", data...))},
	} {
		deb = fmt.Appendf(deb, "%-16s%-12d%-6d%-6d%-8o%-10d`\n%s", member.name, built.Unix(), 0, 0, member.mode, len(member.data), member.data)
		if len(deb)%2 != 0 {
			deb = append(deb, '\n')
		}
	}
	return deb
}

func archive(files []file) []byte { return compress(tarWithFolders(files)) }

// tarWithFolders returns a tar of some files, each after its folders.
func tarWithFolders(files []file) []byte {
	var all bytes.Buffer
	w, made := tar.NewWriter(&all), map[string]bool{}
	var add func(name string, mode int64, data []byte)
	add = func(name string, mode int64, data []byte) {
		if folder, _ := path.Split(name[:len(name)-1]); folder != "" && !made[folder] {
			made[folder] = true
			add(folder, executable, nil)
		}
		must(w.WriteHeader(&tar.Header{Name: name, Mode: mode, Size: int64(len(data)), ModTime: built, Uname: "root", Gname: "root"}))
		write(w, data)
	}
	for _, f := range files {
		add(f.name, f.mode, f.data)
	}
	must(w.Close())
	return all.Bytes()
}

func compress(data []byte) []byte {
	var compressed bytes.Buffer
	w, err := gzip.NewWriterLevel(&compressed, gzip.BestCompression)
	must(err)
	write(w, data)
	must(w.Close())
	return compressed.Bytes()
}

func write(w io.Writer, data []byte) {
	_, err := w.Write(data)
	must(err)
}

// must is for writing to memory, which fails only by a mistake in this program.
func must(err error) {
	if err != nil {
		panic(err)
	}
}
