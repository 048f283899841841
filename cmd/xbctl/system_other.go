//go:build !unix

package main

import (
	"io/fs"
	"os"
	"os/exec"
	"syscall"
)

// keepOwner has nothing to do where a file inherits its access from its folder.
func keepOwner(*os.File, fs.FileInfo) error { return nil }

// groupSignal returns what kills a command, since there are no signals or process groups here.
func groupSignal(cmd *exec.Cmd) func(syscall.Signal) error {
	return func(syscall.Signal) error { return cmd.Process.Kill() }
}
