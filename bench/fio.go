package main

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"

	"nhcd/internal/launch"
)

// fioRate returns the random reads a second that fio gets out of the first bytes of a subject's flash
// file, on the server's CPUs.
func (s *subject) fioRate(bytes, readSize, depth int, direct bool) (float64, error) {
	l := s.lab
	command := exec.CommandContext(l.ctx, l.fio, "--name=reads", "--readonly", "--rw=randread", "--ioengine=io_uring", "--invalidate=0",
		"--iodepth_batch_submit=32", "--iodepth_batch_complete_max=256", "--time_based", "--ramp_time=100ms", "--output-format=json",
		"--filename="+filepath.Join(s.folder, "flash"), fmt.Sprint("--size=", bytes), fmt.Sprint("--bs=", readSize), fmt.Sprint("--iodepth=", depth),
		fmt.Sprint("--direct=", map[bool]int{true: 1}[direct]), fmt.Sprintf("--runtime=%dms", l.duration.Milliseconds()))
	var output []byte
	err := launch.Pinned(l.serverCPUs, func() (err error) {
		output, err = command.Output()
		return err
	})
	if err != nil {
		return 0, fmt.Errorf("--fio: %w", err)
	}
	var result struct {
		Jobs []struct{ Read struct{ IOPS float64 } }
	}
	if err := json.Unmarshal(output, &result); err != nil || len(result.Jobs) == 0 {
		return 0, fmt.Errorf("--fio: cannot read its report: %.200q", output)
	}
	return result.Jobs[0].Read.IOPS, nil
}
