// Decides OpenChoreo's questions with casbin, at its default settings, and prints the answers and their rate.
// One Enforce call covers all of a subject's groups, and each CEL expression is compiled once.
package main

import (
	"encoding/json"
	"log"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/casbin/casbin/v2"
	"github.com/casbin/casbin/v2/model"
	"github.com/google/cel-go/cel"
)

const definition = `
[request_definition]
r = groups, path, action, environment
[policy_definition]
p = group, scope, role, eft, gated, expression
[role_definition]
g = _, _
[policy_effect]
e = some(where (p.eft == allow)) && !some(where (p.eft == deny))
[matchers]
m = member(r.groups, p.group) && within(r.path, p.scope) && g(p.role, r.action) && passes(r.action, r.environment, p.gated, p.expression)
`

type subject struct{ groups []string }

type workload struct {
	Policies  [][]string
	Roles     [][]string
	Seconds   float64
	Questions []struct {
		Groups                    []string
		Path, Action, Environment string
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func compile(policies [][]string) map[string]cel.Program {
	environment := must(cel.NewEnv(cel.Variable("resource", cel.MapType(cel.StringType, cel.StringType))))
	programs := map[string]cel.Program{}
	for _, policy := range policies {
		if source := policy[5]; source != "" && programs[source] == nil {
			ast, issues := environment.Compile(source)
			programs[source] = must(environment.Program(must(ast, issues.Err())))
		}
	}
	return programs
}

func main() {
	var work workload
	must(0, json.NewDecoder(os.Stdin).Decode(&work))
	programs := compile(work.Policies)
	enforcer := must(casbin.NewEnforcer(must(model.NewModelFromString(definition))))
	enforcer.AddFunction("member", func(args ...any) (any, error) {
		return slices.Contains(args[0].(*subject).groups, args[1].(string)), nil
	})
	enforcer.AddFunction("within", func(args ...any) (any, error) {
		return strings.HasPrefix(args[0].(string)+"/", args[1].(string)+"/"), nil
	})
	enforcer.AddFunction("passes", func(args ...any) (any, error) {
		if args[0] != args[2] {
			return true, nil
		}
		attributes := map[string]string{"environment": args[1].(string)}
		result, _, err := programs[args[3].(string)].Eval(map[string]any{"resource": attributes})
		return err == nil && result.Value() == true, err
	})
	must(enforcer.AddPoliciesEx(work.Policies))
	must(enforcer.AddGroupingPolicies(work.Roles))

	decide := func(index int) bool {
		question := work.Questions[index%len(work.Questions)]
		return must(enforcer.Enforce(&subject{question.Groups}, question.Path, question.Action, question.Environment))
	}
	answers := make([]bool, len(work.Questions))
	for index := range answers {
		answers[index] = decide(index)
	}
	start, count := time.Now(), 0
	for ; time.Since(start).Seconds() < work.Seconds; count++ {
		decide(count)
	}
	rate := float64(count) / time.Since(start).Seconds()
	must(0, json.NewEncoder(os.Stdout).Encode(map[string]any{"answers": answers, "rate": rate}))
}
