package xmlrpc_test

import (
	"bufio"
	"context"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"
)

// round is what each program in testdata prints. It logs in to poll, subscribes, polls in vain, publishes, gets,
// polls, logs out and is refused. Then it logs in with a callback server of bare names, which refuses the first of
// three updates.
const round = `idle 0
get <ä> & €
poll <ä> & €
fault user.security.authentication.accessDenied
update poison
update first
update second
`

func TestTheLibrariesOfOtherLanguages(t *testing.T) {
	for name, library := range map[string]struct{ check, program string }{
		"RPC::XML":     {"perl -MRPC::XML -e1", "perl client.pl RPC::XML"},
		"XMLRPC::Lite": {"perl -MXMLRPC::Lite -e1", "perl client.pl XMLRPC::Lite"},
		"Frontier":     {"perl -MFrontier::RPC2 -MHTTP::Daemon -e1", "perl client.pl Frontier"},
		"PHP":          {"php --ri xmlrpc", "php client.php"},
		"Ruby":         {"ruby -rxmlrpc/client -rwebrick -e1", "ruby client.rb"},
		"Node":         {"node -r xmlrpc -e 1", "node client.js"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			needLibrary(t, library.check)
			if output, complaints := play(t, library.program+" "+start(t).URL+"/RPC2"); output != round {
				t.Errorf("the program printed\n%s\nand complained\n%s", output, complaints)
			}
		})
	}
}

func command(ctx context.Context, line string) *exec.Cmd {
	words := strings.Fields(line)
	cmd := exec.CommandContext(ctx, words[0], words[1:]...)
	cmd.Dir = "testdata"
	return cmd
}

func needLibrary(t *testing.T, check string) {
	err := command(t.Context(), check).Run()
	if err == nil {
		return
	}
	if os.Getenv("CI") != "" {
		t.Fatalf("the library is missing: %s: %v", check, err)
	}
	t.Skipf("skipped, since the library is missing: %s: %v", check, err)
}

// play runs a program until it has printed as many lines as a round has.
func play(t *testing.T, program string) (output, complaints string) {
	ctx, stop := context.WithTimeout(t.Context(), 30*time.Second)
	defer stop()
	var stderr strings.Builder
	cmd := command(ctx, program)
	cmd.Stderr = &stderr
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	lines := bufio.NewScanner(stdout)
	for range strings.Count(round, "\n") {
		if lines.Scan() {
			output += lines.Text() + "\n"
		}
	}
	stop()
	_ = cmd.Wait() // it serves until it is killed
	return output, stderr.String()
}
