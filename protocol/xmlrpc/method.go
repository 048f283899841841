package xmlrpc

import (
	"slices"
	"strings"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos"
)

// method is what a client can call under one name.
type method struct {
	name, help string
	forms      []form
}

// form is one overload of a method.
type form struct {
	params []param
	run    runFunc
}

// runFunc serves a call. It may assume that the arguments fit the parameters of its form.
type runFunc func(*request, arguments) (any, error)

// inSession makes a runFunc of a function that needs a session, whose secret is the first argument.
func inSession(run func(*request, *broker.Session, arguments) (any, error)) runFunc {
	return func(r *request, args arguments) (any, error) {
		s, err := r.Broker.Session(args.text(0))
		if err != nil {
			return nil, err
		}
		return run(r, s, args[1:])
	}
}

// form adds a form, and returns the method.
func (m *method) form(run runFunc, params ...param) *method {
	m.forms = append(m.forms, form{params: params, run: run})
	return m
}

func findMethod(name string) (*method, error) {
	m := methods[name]
	if m == nil {
		return nil, qos.ErrIllegalArgument.Errorf("there is no method %.80q; system.listMethods names them", name)
	}
	return m, nil
}

// choose finds the form that fits the arguments as they are, or else one that fits once they are mended.
// It returns that form's function, and the arguments for it.
func (m *method) choose(args []any) (runFunc, arguments, error) {
	for _, f := range m.forms {
		if f.fits(args) {
			return f.run, args, nil
		}
	}
	for _, f := range m.forms {
		if mended := f.mend(args); f.fits(mended) {
			return f.run, mended, nil
		}
	}
	return nil, nil, qos.ErrIllegalArgument.Errorf("the %d arguments do not fit %s; they came as (%s)",
		len(args), strings.Join(m.signatures(), " or "), typesOf(args))
}

func (f form) fits(args []any) bool {
	return slices.EqualFunc(f.params, args, func(p param, arg any) bool { return p.fits(arg) })
}

// signatures spells the forms out, for help and errors.
func (m *method) signatures() []string {
	var signatures []string
	for _, f := range m.forms {
		var names []string
		for _, p := range f.params {
			names = append(names, p.name)
		}
		signatures = append(signatures, m.name+"("+strings.Join(names, ", ")+")")
	}
	return signatures
}
