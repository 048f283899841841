package config

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"slices"
	"strconv"

	"github.com/xbroker/xbroker/protocol/stream"
)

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
	r.used[envName(propertyFileKey)] = true
	if o.PropertyFile == "" {
		o.PropertyFile = env.values[envName(propertyFileKey)]
	}
	if o.PropertyFile != "" {
		file, err := readProperties(o.PropertyFile)
		if err != nil {
			return nil, nil, fmt.Errorf("propertyFile: %w", err)
		}
		r.sources = append(r.sources, file)
	}
	standard, homeNotes, err := readStandardFile(env.values["HOME"])
	if err != nil {
		return nil, nil, err
	}
	if standard != nil {
		r.sources = append(r.sources, standard)
	}

	s := defaults()
	for _, file := range r.sources[2:] {
		s.Files = append(s.Files, file.name)
	}
	notes, err := s.resolve(r)
	if err != nil {
		return nil, nil, err
	}
	notes = append(homeNotes, notes...)
	if o.PrintConfig {
		s.print(r, out)
		return s, notes, ErrDone
	}
	return s, notes, nil
}

func (s *Settings) resolve(r *resolver) ([]Note, error) {
	for _, p := range s.properties() {
		r.builtIn[p.name] = p.value.get()
	}
	plugins, err := s.resolveScope(r)
	if err != nil {
		return nil, err
	}
	table := s.properties()
	for _, p := range table[1:] { // the first is the node's name
		if _, err := r.apply(p.name, p.value); err != nil {
			return nil, err
		}
	}
	if err := s.placeListeners(r, plugins); err != nil {
		return nil, err
	}
	if err := s.resolveUsers(r); err != nil {
		return nil, err
	}
	roleNotes, err := s.resolveRoles(r)
	if err != nil {
		return nil, err
	}
	eventNotes, err := s.resolveEvents(r, plugins)
	if err != nil {
		return nil, err
	}
	s.Broker.Properties = r.visible(table)
	s.derive(r)
	keyNotes, err := r.leftovers(table)
	return slices.Concat(plugins.notes, s.plainListeners(r), eventNotes, roleNotes, keyNotes), err
}

// resolveScope reads what decides which other keys apply: the node's name and the plugin file.
func (s *Settings) resolveScope(r *resolver) (plugins, error) {
	if _, err := r.apply(nodeKey, name(&s.Broker.Node)); err != nil {
		return plugins{}, err
	}
	r.node = s.Broker.Node
	isNamed, err := r.apply(pluginsFileKey, path(&s.pluginsFile))
	if err != nil {
		return plugins{}, err
	}
	file, err := readPlugins(s.pluginsFile, r.node)
	isDispensable := !isNamed && errors.Is(err, fs.ErrNotExist)
	if err != nil && !isDispensable {
		return plugins{}, fmt.Errorf("%s: %w", pluginsFileKey, err)
	}
	if isDispensable {
		file.noteOneInHome(r.builtIn["user.home"])
	}
	r.sources = append(r.sources, file.attributes)
	return file, s.declareListeners(r, file)
}

// derive fills in the settings that follow from others.
func (s *Settings) derive(r *resolver) {
	s.Web.Channel.Intake = stream.NewIntake(s.Broker.Limits.Memory / intakeShare)
	s.Web.Channel.OutputBytes = s.Broker.Limits.Memory / outputShare
	s.Web.MaxPolls = s.Connections
	s.SocketProtocol.Config = s.Web.Channel
	_, isNamed := r.found[nodeKey]
	if !isNamed && s.Cluster.IsWanted() {
		s.Broker.Node = cmp.Or(s.Cluster.KeptName(), s.defaultNodeName())
	}
	s.Cluster.Node = s.Broker.Node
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
