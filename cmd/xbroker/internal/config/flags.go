package config

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/alexflint/go-arg"

	"github.com/xbroker/xbroker/cmd/internal/version"
)

// options are the flags that are not properties.
type options struct {
	PropertyFile string `arg:"--propertyFile" placeholder:"FILE" help:"read this file on top of xmlBlaster.properties"`
	PrintConfig  bool   `arg:"--print-config" help:"show each value and where it came from, and exit"`
}

func (options) Version() string { return "xbroker " + version.String() }

func (options) Description() string {
	return "A message broker for xmlBlaster clients. Without flags it serves this machine."
}

// parseArguments takes the pairs "-key value" out, whose keys are free, and
// leaves the rest to go-arg.
func parseArguments(args []string, out io.Writer) (*source, options, error) {
	flags := &source{kind: fromFlags, name: "the flags", values: make(map[string]string)}
	var o options
	var declared []string
	for i := 0; i < len(args); i++ {
		key, value, hasValue := strings.Cut(strings.TrimPrefix(strings.TrimPrefix(args[i], "-"), "-"), "=")
		switch {
		case !strings.HasPrefix(args[i], "-") || key == "":
			return nil, o, fmt.Errorf("%q is not a flag; write -key value, or see --help", args[i])
		case key == "help" || key == "h" || key == "?":
			declared = append(declared, "--help")
			continue
		case key == "version" || key == "print-config":
			declared = append(declared, "--"+key)
			continue
		case hasValue:
		case i+1 == len(args) || strings.HasPrefix(args[i+1], "--"):
			return nil, o, fmt.Errorf("the flag %s has no value", args[i])
		default:
			i++
			value = args[i]
		}
		switch {
		case key != propertyFileKey:
			flags.values[key] = value
		case value == "":
			return nil, o, fmt.Errorf("the flag -%s names no file", propertyFileKey)
		default:
			declared = append(declared, "--propertyFile="+value)
		}
	}
	parser, err := arg.NewParser(arg.Config{Program: "xbroker [-KEY VALUE ...]"}, &o)
	if err == nil {
		err = parser.Parse(declared)
	}
	switch {
	case errors.Is(err, arg.ErrHelp):
		parser.WriteHelp(out)
		writePropertyHelp(out)
	case errors.Is(err, arg.ErrVersion):
		fmt.Fprintln(out, o.Version())
	default:
		return flags, o, err
	}
	return nil, o, ErrDone
}
