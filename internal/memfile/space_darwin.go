package memfile

import (
	"errors"
	"os"
)

// reserve does nothing, as macOS allocates only at a file's end.
func reserve(*os.File, int64, int64) error { return nil }

func punch(*os.File, int64, int64) error { return errors.ErrUnsupported }
