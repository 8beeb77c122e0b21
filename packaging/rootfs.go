package main

import (
	"archive/tar"
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

const (
	// imageUser is the user and group of the official memcached image, which charts spell out.
	imageUser = 11211
	// imageVolume is where config.yaml's relative paths lead from the root.
	imageVolume = "data"
)

// A node is a file, a folder or a link in the image.
type node struct {
	tar.Header
	data []byte
}

// rootFS lists all that is in the image, each node after its folder.
func (c *contents) rootFS() []node {
	folder := func(name string, mode int64, owner int) node {
		return node{Header: tar.Header{Typeflag: tar.TypeDir, Name: name + "/", Mode: mode, Uid: owner, Gid: owner}}
	}
	regular := func(name string, mode int64, data []byte) node {
		return node{tar.Header{Typeflag: tar.TypeReg, Name: name, Mode: mode, Size: int64(len(data))}, data}
	}
	link := func(name, target string) node {
		return node{Header: tar.Header{Typeflag: tar.TypeSymlink, Name: name, Mode: 0o777, Linkname: target}}
	}
	nodes := []node{folder(imageVolume, executable, imageUser), folder("tmp", 0o1777, 0)}
	for _, name := range []string{"etc", "usr", "usr/local", "usr/local/bin"} {
		nodes = append(nodes, folder(name, executable, 0))
	}
	return append(nodes,
		regular("LICENCES.txt", plain, c.licences),
		regular("config.yaml", plain, c.config),
		regular("etc/group", plain, embedded("group")),
		regular("etc/passwd", plain, embedded("passwd")),
		regular("usr/local/bin/nhcd", executable, c.program),
		link("usr/local/bin/memcached", "nhcd"),
		link("usr/local/bin/docker-entrypoint.sh", "nhcd"),
		link("nhcd", "usr/local/bin/nhcd"),
	)
}

// layer returns the root file system as a tar.
func (c *contents) layer() []byte {
	var all bytes.Buffer
	w := tar.NewWriter(&all)
	for _, n := range c.rootFS() {
		n.ModTime = built
		must(w.WriteHeader(&n.Header))
		write(w, n.data)
	}
	must(w.Close())
	return all.Bytes()
}

// writeRootFS makes a new folder for the Dockerfile to copy. It leaves out the volume,
// whose owner only COPY --chown is sure to set.
func (c *contents) writeRootFS(root string) error {
	if err := os.Mkdir(root, executable); err != nil {
		return err
	}
	for _, n := range c.rootFS() {
		if n.Uid == 0 {
			if err := n.create(filepath.Join(root, n.Name)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (n node) create(path string) error {
	mode := n.FileInfo().Mode() // set apart from the creation, which the umask narrows
	switch mode.Type() {
	case fs.ModeSymlink:
		return os.Symlink(n.Linkname, path)
	case fs.ModeDir:
		return errors.Join(os.Mkdir(path, mode), os.Chmod(path, mode))
	default:
		return errors.Join(os.WriteFile(path, n.data, mode), os.Chmod(path, mode))
	}
}
