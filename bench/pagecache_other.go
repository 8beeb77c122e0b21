//go:build !linux

package main

import (
	"errors"
	"os"
)

func dropPageCache(*os.File) error {
	return errors.New("only Linux can drop a file from the page cache")
}
