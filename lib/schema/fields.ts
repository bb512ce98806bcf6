import {
  type FieldNode,
  getNullableType,
  type GraphQLCompositeType,
  type GraphQLField,
  type GraphQLInputType,
  type GraphQLObjectType,
  type GraphQLSchema,
  isInputObjectType,
  isInterfaceType,
  isIntrospectionType,
  isObjectType,
  isUnionType,
  SchemaMetaFieldDef,
  TypeMetaFieldDef,
  TypeNameMetaFieldDef,
} from 'graphql';

export type Field = GraphQLField<unknown, unknown>;

const META_FIELDS = [TypeNameMetaFieldDef, SchemaMetaFieldDef, TypeMetaFieldDef] as Field[];

interface ObjectField {
  readonly type: GraphQLObjectType;
  readonly field: Field;
  /** `Type.field`, for messages. */
  readonly place: string;
  /** The same field in each interface of the type that has it. */
  readonly inherited: readonly Field[];
}

/** Every field that can be resolved, but for those of introspection. */
export function* objectFields(schema: GraphQLSchema): Generator<ObjectField> {
  for (const type of Object.values(schema.getTypeMap())) {
    if (!isObjectType(type) || isIntrospectionType(type)) continue;
    for (const field of Object.values(type.getFields())) {
      const inherited = type.getInterfaces().flatMap((parent) => parent.getFields()[field.name] ?? []);
      yield { type, field, place: `${type.name}.${field.name}`, inherited };
    }
  }
}

/** The definition of any valid field, the meta fields included. */
export function definitionOf(parent: GraphQLCompositeType, { name }: FieldNode): Field {
  const own = isUnionType(parent) ? undefined : parent.getFields()[name.value];
  return own ?? META_FIELDS.find((field) => field.name === name.value)!;
}

/** The fields that may run when `name` is selected on `parent`: on an interface, that of each implementation. */
export function possibleFields(schema: GraphQLSchema, parent: GraphQLCompositeType, name: string): Field[] {
  if (isUnionType(parent)) return [];
  const types = isInterfaceType(parent) ? schema.getPossibleTypes(parent) : [parent];
  return types.flatMap((type) => type.getFields()[name] ?? []);
}

/** Whether a path leads from an argument into its input objects. */
export function hasArgumentAt(field: Field, [name, ...rest]: readonly string[]): boolean {
  let type: GraphQLInputType | undefined = field.args.find((argument) => argument.name === name)?.type;
  for (const key of rest) {
    const object: unknown = getNullableType(type);
    type = isInputObjectType(object) ? object.getFields()[key]?.type : undefined;
  }
  return type !== undefined;
}
