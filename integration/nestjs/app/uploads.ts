import { Args, Field, InputType, Mutation, Resolver } from '@nestjs/graphql';
import { Type } from 'class-transformer';
import { IsInstance, IsOptional, MinLength, ValidateNested } from 'class-validator';
import { GraphQLScalarType } from 'graphql';

const Upload = new GraphQLScalarType({ name: 'Upload' });

@InputType()
class Page {
  @Field(() => Upload) @IsInstance(File) scan!: File;
}

@InputType()
class Book {
  @Field() @MinLength(2) title!: string;
  @Field(() => Upload) @IsInstance(File) cover!: File;
  @Field(() => [Upload]) @IsOptional() extras!: File[];
  @Field(() => [Page]) @ValidateNested() @Type(() => Page) pages!: Page[];
}

function read(files: File[]) {
  return Promise.all(files.map(async (file) => `${file.name}: ${await file.text()}`));
}

@Resolver()
export class UploadResolver {
  @Mutation(() => [String])
  save(
    @Args('file', { type: () => Upload }) file: File,
    @Args('blob', { type: () => Upload }) blob: Blob,
    @Args('files', { type: () => [Upload] }) files: File[],
    @Args('book') book: Book,
  ) {
    return read([file, blob as File, ...files, book.cover, ...book.extras, book.pages[0].scan]);
  }
}
