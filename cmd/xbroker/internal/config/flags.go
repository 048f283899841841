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

// parseArguments returns the properties and the options of a command line.
// If that asks for help or the version, it prints them and returns [ErrDone].
func parseArguments(args []string, table []property, out io.Writer) (*source, options, error) {
	var o options
	values, rest, err := splitArguments(args)
	if err != nil {
		return nil, o, err
	}
	parser, err := arg.NewParser(arg.Config{Program: "xbroker [-KEY VALUE ...]"}, &o)
	if err != nil {
		return nil, o, err
	}
	err = parser.Parse(rest)
	switch {
	case errors.Is(err, arg.ErrHelp):
		parser.WriteHelp(out)
		writePropertyHelp(out, table)
		return nil, o, ErrDone
	case errors.Is(err, arg.ErrVersion):
		fmt.Fprintln(out, o.Version())
		return nil, o, ErrDone
	default:
		return &source{kind: fromFlags, name: "the flags", values: values}, o, err
	}
}

// switches has the flags without a value, and how go-arg spells them.
var switches = map[string]string{
	"help": "--help", "h": "--help", "?": "--help", "version": "--version", "print-config": "--print-config",
}

// splitArguments takes the pairs "-key value" out, whose keys are free, and leaves the rest to go-arg.
func splitArguments(args []string) (values map[string]string, rest []string, err error) {
	values = make(map[string]string)
	for i := 0; i < len(args); i++ {
		withoutDashes := strings.TrimPrefix(strings.TrimPrefix(args[i], "-"), "-")
		key, value, hasValue := strings.Cut(withoutDashes, "=")
		if !strings.HasPrefix(args[i], "-") || key == "" {
			return nil, nil, fmt.Errorf("%q is not a flag; write -key value, or see --help", args[i])
		}
		if spelt, isSwitch := switches[key]; isSwitch {
			rest = append(rest, spelt)
			continue
		}
		if !hasValue {
			if i+1 == len(args) || strings.HasPrefix(args[i+1], "--") {
				return nil, nil, fmt.Errorf("the flag %s has no value", args[i])
			}
			i++
			value = args[i]
		}
		if key != propertyFileKey {
			values[key] = value
			continue
		}
		if value == "" {
			return nil, nil, fmt.Errorf("the flag -%s names no file", propertyFileKey)
		}
		rest = append(rest, "--propertyFile="+value)
	}
	return values, rest, nil
}
