package config

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"strconv"
	"strings"

	"github.com/alexflint/go-arg"

	"github.com/xbroker/xbroker/auth"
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

// ErrDone says that the command line asked for something to be printed, and no more.
var ErrDone = errors.New("nothing is left to do")

// Note is something in the configuration that the operator should know of.
type Note struct {
	Warning bool
	Text    string
}

// Load reads the configuration. It writes help and the like to out.
func Load(args, environ []string, out io.Writer) (*Settings, []Note, error) {
	flags, o, err := parseArguments(args, out)
	if err != nil {
		return nil, nil, err
	}
	env := environment(environ)
	r := newResolver(env.values["HOME"])
	r.sources = []*source{flags, env}
	if o.PropertyFile == "" {
		o.PropertyFile = env.values[envName("propertyFile")]
	}
	if o.PropertyFile != "" {
		file, err := readProperties(o.PropertyFile)
		if err != nil {
			return nil, nil, fmt.Errorf("propertyFile: %w", err)
		}
		r.sources = append(r.sources, file)
	}
	if file, err := readStandardFile(env.values["HOME"]); err != nil {
		return nil, nil, err
	} else if file != nil {
		r.sources = append(r.sources, file)
	}

	s := defaults()
	notes, err := s.resolve(r)
	if err != nil {
		return nil, nil, err
	}
	if o.PrintConfig {
		s.print(r, out)
		return s, notes, ErrDone
	}
	return s, notes, nil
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
		if key == "propertyFile" && value != "" {
			declared = append(declared, "--propertyFile="+value)
		} else {
			flags.values[key] = value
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

func (s *Settings) resolve(r *resolver) ([]Note, error) {
	table := s.properties()
	for _, p := range table {
		r.builtIn[p.name] = p.value.get()
	}
	// These two decide which other keys apply.
	if _, err := r.apply(nodeKey, name(&s.Broker.Node)); err != nil {
		return nil, err
	}
	r.node = s.Broker.Node
	named, err := r.apply(pluginsFileKey, path(&s.pluginsFile))
	if err != nil {
		return nil, err
	}
	plugins, err := readPlugins(s.pluginsFile, r.node)
	if err != nil && (named || !errors.Is(err, fs.ErrNotExist)) {
		return nil, fmt.Errorf("%s: %w", pluginsFileKey, err)
	}
	r.sources = append(r.sources, plugins.attributes)

	for _, p := range table[1:] {
		if _, err := r.apply(p.name, p.value); err != nil {
			return nil, err
		}
	}
	if err := s.resolveUsers(r); err != nil {
		return nil, err
	}
	notes, err := s.resolveEvents(r, plugins)
	if err != nil {
		return nil, err
	}
	s.Broker.Properties = r.visible(table)
	s.SocketProtocol.Config, s.Web.MaxPolls = s.Web.Channel, s.Connections
	if _, isNamed := r.found[nodeKey]; !isNamed && s.Cluster.IsWanted() {
		s.Broker.Node = cmp.Or(s.Cluster.KeptName(), s.defaultNodeName())
	}
	s.Cluster.Node = s.Broker.Node
	s.Web.AllowHosts = append(s.Web.AllowHosts, s.XMLRPC.Host)
	return append(notes, r.leftovers(table)...), nil
}

// defaultNodeName differs between the nodes of a cluster.
func (s *Settings) defaultNodeName() string {
	host, _ := os.Hostname() // else the port must do
	port := strconv.Itoa(s.XMLRPC.Port)
	if _, listens, err := net.SplitHostPort(s.Cluster.Listen); err == nil {
		port = listens
	}
	return host + "-" + port
}

func (s *Settings) resolveUsers(r *resolver) error {
	if _, isSet := r.found[PasswordFileKey]; s.passwordFile != NoPasswords {
		s.Broker.Auth.PasswordFile = s.passwordFile
	} else {
		s.OpenToAll = isSet
	}
	s.Broker.Auth.Roles = make(map[string][]string)
	for _, user := range r.members(rolesPrefix, "") {
		var roles []string
		if _, err := r.apply(rolesPrefix+user, list(&roles)); err != nil {
			return err
		}
		s.Broker.Auth.Roles[user] = roles
	}
	s.Broker.Auth.ControlFirst, s.Broker.Auth.Permissions = s.chain == controlFirst, make(map[string]auth.Role)
	for _, name := range r.members(permissionsPrefix, "") {
		var grants []string
		if _, err := r.apply(permissionsPrefix+name, list(&grants)); err != nil {
			return err
		}
		role, err := auth.ParseRole(grants)
		if name == auth.AdminRole {
			err = errors.New("the role admin is built in")
		}
		if s.Broker.Auth.Permissions[name] = role; err != nil {
			return fmt.Errorf("%s: %w", r.origins(permissionsPrefix+name), err)
		}
	}
	trusted := make(map[string]bool)
	for _, user := range r.members(trustKey+"/", "") {
		var trust bool
		if _, err := r.apply(trustKey+"/"+user, boolean(&trust)); err != nil {
			return err
		}
		trusted[user] = trust
	}
	s.Broker.TrustSender = func(login string) bool {
		trust, isNamed := trusted[login]
		return trust || !isNamed && s.trustAllSenders
	}
	return nil
}
